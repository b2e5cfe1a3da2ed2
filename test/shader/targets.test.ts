// Building for several targets in one run. test/real/publishing.test.ts has the real backend.
import { readFileSync, readdirSync } from 'node:fs';
import { basename, relative } from 'node:path';
import { expect, test } from 'vitest';
import { build } from '../../src/index';
import { eventually } from '../support/scenes';
import { type CargoCall, shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';
import { startWatch } from '../support/watcher';

const [VULKAN, WGSL] = ['spirv-unknown-vulkan1.2', 'spirv-unknown-naga-wgsl'];
const BOTH = ['--target', 'vulkan1.2', '--target', 'naga-wgsl'];
const LISTED = '[package.metadata.rust-gpu.build]\ntarget = ["vulkan1.2", "naga-wgsl"]';
const targetOf = ({ args }: CargoCall) => basename(args[args.indexOf('--target') + 1], '.json');

test('each target gets a folder, and a single one gets none', async (context) => {
  const { box, crate } = await shaderBox(context);
  const args = ['build', 'shader', '-o', 'out', '--bindings', 'gen/s.rs'];
  const both = await box.json([...args, ...BOTH]);
  expect(both.files.map((it) => relative(box.root, it))).toEqual([
    ...[`out/${VULKAN}/shader.spv`, `gen/${VULKAN}/s.rs`, `out/${VULKAN}/manifest.json`],
    ...[`out/${WGSL}/shader.wgsl`, `gen/${WGSL}/s.rs`, `out/${WGSL}/manifest.json`],
  ]);
  expect(both).toMatchObject({
    package: 'shader',
    packages: [{ target: VULKAN }, { target: WGSL }],
  });
  const { stdout } = await box.run([...args, ...BOTH]);
  expect(stdout).toContain(`\nshader in out/${WGSL}\n`);
  expect(stdout).toMatch(/^main_fs +fragment +- +shader.wgsl /m);

  const options = { dir: crate, env: box.env, outputDir: box.path('one') };
  const single = await build({ ...options, target: ['vulkan1.2', VULKAN] });
  expect(single).toEqual(await build({ ...options, target: 'vulkan1.2' }));
  expect(single.packages).toBeUndefined();
  expect(readFileSync(box.path('one/shader.spv'))).toEqual(readFileSync(both.files[0]));
});

test('a list that cannot work is refused before anything is compiled', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  for (const [target, more, message] of [
    [[], {}, 'target must not be empty'],
    [['vulkan1.2', 7], {}, 'must be a'],
    [['vulkan1.2', 'wgsl'], {}, '"wgsl" is not a SPIR-V target'],
    [[VULKAN, WGSL], { manifestFile: '../all.json' }, 'several targets would write the manifest'],
    [[VULKAN, WGSL], { format: 'bevy' }, 'the bevy format holds SPIR-V'],
  ]) {
    const options = { dir: crate, env: box.env, outputDir: box.path('out'), target, ...more };
    await expect(build(options)).rejects.toThrow(message);
  }
  expect(calls('rustc')).toEqual([]);
});

test('a target that fails is named, and the other is still written', async (context) => {
  const { box } = await shaderBox(context, LISTED);
  box.write({ [`out/${VULKAN}/shader.spv/in the way`]: '' });
  const { status, stdout } = await box.run(['build', 'shader', '-o', 'out', '--json']);
  const { error, packages } = JSON.parse(stdout);
  expect(status).toBe(1);
  expect(error.message).toContain(`1 of 2 builds failed\n  shader for ${VULKAN}: `);
  expect(packages).toMatchObject([{ target: VULKAN, error: { code: 'io' } }, { target: WGSL }]);
  expect(readdirSync(box.path('out', WGSL))).toContain('shader.wgsl');
});

test('check and doctor take every target of the setting, and env takes one', async (context) => {
  const { box, calls } = await shaderBox(context, LISTED);
  await box.json(['check', 'shader']);
  expect(calls('check').map(targetOf)).toEqual([VULKAN, WGSL]);
  const { stdout } = await box.run(['doctor', 'shader']);
  for (const target of [VULKAN, WGSL]) expect(stdout).toContain(`shader compiles for ${target}`);

  const targetIn = async (...flags: string[]) =>
    (await box.json(['env', 'shader', ...flags])).variables.RGPU_TARGET;
  expect(await targetIn()).toContain(VULKAN);
  expect(await box.failure(['env', 'shader', ...BOTH])).toMatchObject({ status: 2 });
  expect(await targetIn('--target', 'naga-wgsl')).toContain(WGSL);
});

test('watch rebuilds every target, and takes none of their outputs for an input', async (context) => {
  const { box } = await shaderBox(context, LISTED);
  const watch = startWatch(box, ['watch', 'shader', '-o', 'shader/out', '--watch-path', 'shader']);
  await eventually(() => watch.builds().length >= 2);
  box.write({ 'shader/src/lib.rs': '// entry edited\n' });
  await eventually(() => watch.builds().length >= 4);
  expect(watch.builds().map((it) => `${it.target} ${it.entryPoints[0].name}`)).toEqual([
    ...[`${VULKAN} main_fs`, `${WGSL} main_fs`, `${VULKAN} edited`, `${WGSL} edited`],
  ]);
});

test('in a workspace, each package has its own targets, and a build script names them all', async (context) => {
  const { box, calls } = await shaderBox(context);
  box.write({ 'ws/Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["sea", "sky"]' });
  for (const [name, settings] of Object.entries({ sea: '', sky: LISTED })) {
    const crate = emptyCrate(name, '0.1.0', `[dependencies]\nspirv-std = "=0.99.0"\n${settings}`);
    box.write({ ...crate, 'src/lib.rs': '#![no_std]\n// entry main\n' }, `ws/${name}`);
  }
  const env = { OUT_DIR: box.path('out'), RGPU_EDITOR_CHECK: '1' };
  const variables = async () => {
    const { stdout } = await box.run(['build', 'ws', '--build-script'], { env });
    const pairs = [...stdout.matchAll(/rustc-env=(.*?)=(.*)/g)];
    return Object.fromEntries(pairs.map(([, name, path]) => [name, relative(env.OUT_DIR, path)]));
  };
  const built = await variables();
  expect(built).toMatchObject({
    'sea/sea.spv': 'sea/sea.spv',
    'sky.wgsl': `sky/${WGSL}/sky.wgsl`,
    'sky/sky.spv': `sky/${VULKAN}/sky.spv`,
    [`${WGSL}/sky.bindings.rs`]: `sky/${WGSL}/sky.bindings.rs`,
    [`sky/${VULKAN}/manifest.json`]: `sky/${VULKAN}/manifest.json`,
  });
  expect(Object.keys(built)).not.toContain('sky.bindings.rs');
  expect(calls('rustc')).toHaveLength(3);

  // An editor keeps checking the host with the last modules that compiled.
  box.write({ 'ws/sky/src/lib.rs': '#![no_std]\n// BROKEN\n' });
  expect(await variables()).toMatchObject(built);
});

test("a new project's .gitignore covers a build's default outputs, and no others", async (context) => {
  const { box, crate } = await shaderBox(context);
  await box.json(['new', 'project']);
  const dir = box.path('project');
  box.git(dir, 'init', '--quiet');
  box.git(dir, 'add', '--all');
  const untracked = () => box.git(dir, 'ls-files', '--others', '--exclude-standard');
  for (const outputDir of [dir, box.path('project', 'shader')]) {
    for (const target of [VULKAN, WGSL, [VULKAN, WGSL]])
      await build({ dir: crate, env: box.env, outputDir, target });
  }
  expect(untracked()).toBe('');
  await build({ dir: crate, env: box.env, outputDir: box.path('project', 'assets') });
  expect(untracked()).toBe('assets/.rgpu-outputs\nassets/manifest.json\nassets/shader.spv');
});
