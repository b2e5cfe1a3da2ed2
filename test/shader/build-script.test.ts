// The directives of `build --build-script`. test/real/outputs.test.ts runs it under a real cargo.
import { renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { programOf } from '../support/rust';
import { shaderBox } from '../support/shader-box';

const ARGS = ['build', 'shader', '--build-script'];

test('a file with `=` in its name gets a warning in place of a variable', async (context) => {
  const { box } = await shaderBox(context);
  const run = () =>
    box.run([...ARGS, '--multimodule'], {
      env: { OUT_DIR: box.path('out'), RGPU_EDITOR_CHECK: '1' },
    });
  box.write({ 'shader/src/lib.rs': '// entry x=y\n// entry z\n' });
  const built = await run();
  expect(built.stdout).toMatch(/^cargo:warning=env!\("x=y.spv"\) is not set/m);
  box.write({ 'shader/src/lib.rs': 'BROKEN' });
  const keptForEditor = await run();
  for (const { stdout } of [built, keptForEditor])
    expect(stdout.match(/(?<=rustc-env=)[xz].*?=/g)).toEqual(['z.spv=']);
});

test('the script runs again when a variable that affects the build changes', async (context) => {
  const { box } = await shaderBox(context);
  const { stdout } = await box.run(ARGS, { env: { OUT_DIR: box.path('out') } });
  for (const name of ['RUSTGPU_RUSTFLAGS', 'RGPU_PLAIN_BUILD', 'RGPU_PANIC'])
    expect(stdout).toContain(`cargo:rerun-if-env-changed=${name}\n`);
});

test('under `cargo clippy` the shader is built and then linted, if its toolchain can', async (context) => {
  const { box, calls } = await shaderBox(context);
  const env = {
    OUT_DIR: box.path('out'),
    CLIPPY_ARGS: '-D__CLIPPY_HACKERY__warnings__CLIPPY_HACKERY__',
  };
  // cargo gives the script of a dependency CLIPPY_ARGS, but not the wrapper.
  await box.run(ARGS, { env });
  expect(calls('clippy')).toEqual([]);

  const underClippy = { env: { ...env, RUSTC_WORKSPACE_WRAPPER: box.path('clippy-driver') } };
  const clippy = programOf(box.toolchain, 'cargo-clippy');
  renameSync(clippy, `${clippy}.away`);
  const lacking = await box.run(ARGS, underClippy);
  expect(lacking.stdout).toMatch(/^cargo:warning=the shader is not linted: .* lacks clippy/m);

  renameSync(`${clippy}.away`, clippy);
  const linted = await box.run(ARGS, underClippy);
  expect(calls('clippy').map(({ args }) => args.slice(-3))).toEqual([['--', '-D', 'warnings']]);
  expect(linted.stdout).toContain('cargo:rerun-if-env-changed=CLIPPY_ARGS\n');
  for (const { status, stdout } of [lacking, linted])
    expect([status, stdout]).toEqual([0, expect.stringContaining('rustc-env=shader.spv=')]);
});
