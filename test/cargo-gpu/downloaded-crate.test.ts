import { appendFileSync, cpSync, readFileSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { snapshot } from '../support/sandbox';
import { shaderBox } from '../support/shader-box';
import { emptyCrate, under } from '../support/stand-in';

const KERNELS = {
  ...emptyCrate('kernels', '1.0.0', '[dependencies]\nspirv-std = "=0.99.0"'),
  'src/lib.rs': '// entry sum compute\n',
};
const PUBLISHED = 'cargo/registry/src/index-0/kernels-1.0.0';
const OUT_DIR = 'game/target/debug/build/game-0/out';

test.for([
  ['a published crate', PUBLISHED, KERNELS, ''],
  [
    "a member of a git dependency's workspace",
    'cargo/git/checkouts/kernels-0/abcdef0',
    { 'Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["gpu"]', ...under('gpu', KERNELS) },
    'gpu',
  ],
] as const)(
  'a build script compiles %s, and nothing is written there',
  async ([, folder, files, member], context) => {
    const { box } = await shaderBox(context);
    const download = box.write(files, folder);
    const crate = join(download, member);
    box.write({ 'Cargo.toml': '[workspace]', 'target/CACHEDIR.TAG': '' }, 'game');
    const out = box.write({ '.keep': '' }, OUT_DIR);
    // A build script runs in its own package's folder, which may itself be a downloaded crate.
    const options = { cwd: crate, env: { OUT_DIR: out } };
    const args = ['build', '--shader-crate', crate, '--output-dir', out, '--multimodule'];
    const before = snapshot(download);
    await box.json(args, options);
    expect(snapshot(download)).toEqual(before);
    const [{ source_path }] = JSON.parse(readFileSync(join(out, 'manifest.json'), 'utf8'));
    expect(resolve(crate, source_path)).toBe(join(out, 'sum.spv'));
    expect(readdirSync(box.path('game/target'))).toContain('rgpu-crates');

    appendFileSync(join(crate, 'src/lib.rs'), '// entry scan compute\n');
    expect((await box.json(args, options)).entryPoints).toHaveLength(2);
  },
);

test("a published crate's own lockfile counts, and the caller's folder takes the output", async (context) => {
  const { box, crate } = await shaderBox(context);
  const download = box.path(PUBLISHED);
  cpSync(crate, download, { recursive: true });
  const manifest = readFileSync(join(crate, 'Cargo.toml'), 'utf8').replace('=0.99.0', '0.99');
  box.write({ 'Cargo.toml': manifest }, PUBLISHED);
  box.publishCrate('spirv-std', '0.99.1');
  const before = snapshot(download);
  const refusal = await box.failure(['build'], { cwd: download });
  expect(refusal).toMatchObject({ code: 'usage', hint: expect.stringContaining('another folder') });
  expect((await box.json(['build', download])).source.version).toBe('0.99.0');
  expect(readdirSync(box.root)).toContain('shader.spv');
  expect(snapshot(download)).toEqual(before);
});
