import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { show } from '../../src/index';
import { requirePrograms } from '../support/programs';
import { programOf } from '../support/rust';
import { sandbox } from '../support/sandbox';

test('prints what cargo-gpu prints, for each kind of source', async (context) => {
  requirePrograms(context, 'cargo-gpu');
  const box = sandbox().publish();
  box.commit('repo');
  const env = {
    CARGO: programOf(box.toolchain, 'cargo'),
    RUSTC: programOf(box.toolchain, 'rustc'),
  };
  const theirs = (...args: string[]) => box.program('cargo-gpu', ['show', ...args], { env });
  const ours = async (...args: string[]) => (await box.run(['show', ...args])).stdout;

  for (const [name, dependency] of Object.entries({
    released: '"=0.99.0"',
    cloned: `{ git = "${pathToFileURL(box.path('repo'))}", branch = "main" }`,
    local: '{ path = "../repo/crates/spirv-std" }',
  })) {
    const overridden = '[package.metadata.rust-gpu.install]\nspirv-builder-version = "0.9.0"';
    const args = ['spirv-source', '--shader-crate', box.shaderCrate(name, dependency, overridden)];
    expect(await ours(...args)).toBe(await theirs(...args));
  }
  expect(await ours('cache-directory')).toBe(
    (await theirs('cache-directory')).replace(/.+/, box.home),
  );
  // cargo-gpu's list omits the newest capabilities, although it accepts them.
  const listed = await theirs('capabilities');
  expect(listed).toContain('  Int64\n');
  expect((await ours('capabilities')).slice(0, listed.length)).toBe(listed);
});

test('lists targets and extensions, as text, as JSON and in the library', async () => {
  const box = sandbox();
  const { targets } = await box.json(['show', 'targets']);
  expect(targets).toContain('spirv-unknown-naga-wgsl');
  expect((await box.run(['show', 'targets'])).stdout).toBe(`${targets.join('\n')}\n`);
  expect((await show('extensions')).extensions).toContain('SPV_KHR_ray_query');
  expect((await box.failure(['show', 'colours'])).status).toBe(2);
  await expect(show('colours' as never)).rejects.toMatchObject({ code: 'usage' });
});
