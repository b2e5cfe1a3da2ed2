// These tests lay target folders out by hand, to cover older cargos and the user's look-alikes.
// test/real/clean.test.ts cleans what real builds have made.
import { existsSync, linkSync, lstatSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { clean } from '../../src/index';
import { programOf } from '../support/rust';
import { type Sandbox, sandbox, snapshot } from '../support/sandbox';
import { FAULTS, eventually, isWindows, writeScript } from '../support/scenes';
import { shaderBox } from '../support/shader-box';
import { emptyCrate, under } from '../support/stand-in';

const HASH = '0123456789abcdef';
const SPIRV = 'spirv-unknown-vulkan1.2';
const RECORD = '{"format":1,"origin":""}';

const CARGO_FOLDER = {
  'rgpu-inputs.json': RECORD,
  '.rustc_info.json': '{}',
  [`supplied/${HASH}`]: '',
  'release/.cargo-lock': '',
  [`release/.fingerprint/syn-${HASH}/lib-syn`]: 'older cargo',
  [`release/deps/libsyn-${HASH}.rlib`]: 'older cargo',
  [`release/build/libm-${HASH}/output`]: 'older cargo',
  [`release/build/syn/${HASH}/out/libsyn.rlib`]: 'newer cargo',
  [`${SPIRV}/CACHEDIR.TAG`]: '',
  [`${SPIRV}/release/.cargo-lock`]: '',
  [`${SPIRV}/release/shader.spv.json`]: '{}',
  [`${SPIRV}/release/deps/shader.spv`]: 'module',
  [`${SPIRV}/release/.fingerprint/shader-${HASH}/lib-shader.json`]: `"--cfg=rgpu_backend_${HASH}"`,
};
const OURS = {
  ...CARGO_FOLDER,
  ...under('lane1', CARGO_FOLDER),
  ...under('checkouts/01234567', CARGO_FOLDER),
  [`built/${HASH}.json`]: '{}',
  [`surveys/${HASH}.json`]: '{}',
  [`configs/${HASH}.toml`]: '',
  'shader.log': 'error[E0463]: no std',
};
const LOOK_ALIKES = Object.fromEntries(
  [
    ...['notes.txt', 'server.log', 'configs/app.toml', 'built/index.json', 'supplied/logo.png'],
    ...['release/notes.txt', 'release/build/make.sh', 'release/deps/list.txt', 'debug/deps/a.txt'],
    ...['lane1/map.txt', 'lane2/release/a.txt', 'checkouts/mine/a.txt', `${SPIRV}/shader.spv`],
    `${SPIRV}.json`,
  ].map((name) => [name, 'mine']),
);

const filesIn = (folder: string) =>
  (readdirSync(folder, { recursive: true }) as string[])
    .filter((name) => !lstatSync(join(folder, name)).isDirectory())
    .map((name) => name.replaceAll('\\', '/'))
    .sort();
const bytesOf = (files: Record<string, string>) => Object.values(files).join('').length;
const cleanIn = (box: Sandbox, options = {}) => clean({ env: box.env, cwd: box.root, ...options });

function project(settings = '') {
  const box = sandbox();
  const tail = `[package.metadata.rust-gpu.build]\n${settings}`;
  return { box, dir: box.write(emptyCrate('shader', '0.1.0', tail), 'shader') };
}

test("clean says what it frees, leaves the host's build, and needs no toolchain", async () => {
  const { box, dir } = project();
  const ours = { ...under('rgpu', OURS), 'rgpu-crates/01234567/sky-1.0.0/Cargo.toml': 'a copy' };
  box.write({ ...ours, 'debug/host': 'mine', [`rgpu/${SPIRV}.json`]: '' }, 'shader/target');
  const modules = join(dir, 'target/rgpu', SPIRV, 'release/deps');
  linkSync(join(modules, 'shader.spv'), join(modules, 'linked.spv'));
  const bare = { env: { PATH: '', RGPU_TOOLCHAIN: box.path('gone') } };

  const before = snapshot(dir);
  const dry = await box.json(['clean', dir, '--dry-run'], bare);
  expect(dry).toMatchObject({ dryRun: true, kept: [], freed: bytesOf(ours) });
  expect(snapshot(dir)).toEqual(before);

  expect((await box.run(['clean', dir], bare)).stdout).toMatch(/^removed\n[^]*\nfreed 1 kB\n$/);
  expect(readdirSync(join(dir, 'target'))).toEqual(['debug']);
  expect((await box.run(['clean'], { ...bare, cwd: dir })).stdout).toBe('nothing to remove\n');
  expect(existsSync(box.home)).toBe(false);
  expect((await box.failure(['clean', 'nowhere'])).code).toBe('no-crate');
});

test.for([
  ['an option', '', 'mine'],
  ['a setting', 'target-dir-path = "../../mine"', 'mine'],
  ['a setting that names the project', 'target_dir_path = ".."', 'shader'],
  ['a variable', '', 'shader/rgpu'],
])("the user's files stay in a folder that is chosen by %s", async ([way, settings, folder]) => {
  const { box, dir } = project(settings);
  const options = { dir, ...(way === 'an option' && { targetDirPath: box.path(folder) }) };
  if (way === 'a variable') box.env.CARGO_TARGET_DIR = dir;
  const theirs = { ...LOOK_ALIKES };
  if (way === 'a variable') delete theirs[`${SPIRV}.json`];
  const path = box.write(theirs, folder);
  const [before, untouched] = [filesIn(path), snapshot(path)];
  expect(await cleanIn(box, options)).toMatchObject({ removed: [] });
  expect(snapshot(path)).toEqual(untouched);

  box.write(OURS, folder);
  const { freed, kept } = await cleanIn(box, options);
  expect([filesIn(path), freed]).toEqual([before, bytesOf(OURS)]);
  expect(kept).toContain(join(path, 'release', 'notes.txt'));
});

test('a folder in which no shader was built loses nothing, whatever it looks like', async () => {
  const { box, dir } = project();
  const folder = box.write({ ...OURS }, 'other');
  for (const inside of ['', 'lane1', 'checkouts/01234567'])
    box.write({ 'rgpu-inputs.json': '["mine"]' }, join('other', inside));
  expect(await cleanIn(box, { dir, targetDirPath: folder })).toMatchObject({ removed: [] });
});

test.for([
  ["is the workspace's target folder", '.', {}],
  ['was created by another cargo', 'both', { 'CACHEDIR.TAG': '' }],
  ['has a finished host program', 'both', { 'release/host.d': '' }],
] as const)("another cargo's files stay in a folder that %s", async ([, setting, sign]) => {
  const { box, dir } = project(`target-dir-path = "${setting}"`);
  const fromBuilder = {
    'spirv-unknown-spv1.3/release/.cargo-lock': '',
    [`spirv-unknown-spv1.3/release/build/sky/${HASH}/fingerprint/lib-sky.json`]: '{}',
  };
  const files = { ...CARGO_FOLDER, ...sign, ...fromBuilder };
  const folder = box.write(files, join('shader/target', setting));
  await cleanIn(box, { dir });
  const isOurs = (name: string) => /^(rgpu-inputs|supplied|spirv-unknown-vulkan)/.test(name);
  expect(filesIn(folder)).toEqual(
    Object.keys(files)
      .filter((it) => !isOurs(it))
      .sort(),
  );
});

test('clean follows no symlink out of the target folder', async ({ skip }) => {
  skip(isWindows, 'symlinks need a privilege');
  const { box, dir } = project();
  const outside = box.write({ ...OURS, '01234567/a.txt': 'mine' }, 'outside');
  box.write({ 'rgpu-inputs.json': RECORD }, 'shader/target/rgpu');
  for (const name of ['release', 'lane1', 'built', 'checkouts', SPIRV])
    symlinkSync(join(outside, name), join(dir, 'target/rgpu', name));
  symlinkSync(outside, join(dir, 'target/rgpu-crates'));
  const before = snapshot(outside);
  expect((await cleanIn(box, { dir })).freed).toBe(RECORD.length);
  expect(snapshot(outside)).toEqual(before);
});

test('from any member, clean covers the folders of all members', async () => {
  const { box } = project('target-dir-path = "moved"');
  const crate = (name: string, tail = '') => `[package]\nname = "${name}"\n${tail}`;
  box.write({
    'Cargo.toml': '[workspace]\nmembers = ["shader", "host"]',
    'host/Cargo.toml': crate('host'),
    'shader/Cargo.toml': crate('shader', 'metadata.rust-gpu.build.target-dir-path = "moved"'),
    ...under('target/moved', CARGO_FOLDER),
    ...under('target/rgpu', CARGO_FOLDER),
  });
  await cleanIn(box, { dir: 'host' });
  expect(filesIn(box.path('target'))).toEqual([]);
});

test('a clean that is killed can be run again', async () => {
  const { box, dir } = project('target-dir-path = "../../mine"');
  const folder = box.write(LOOK_ALIKES, 'mine');
  const before = filesIn(folder);
  let step = 1;
  for (; ; step += 4) {
    box.write(OURS, 'mine');
    const killed = await box.run(['clean', dir], {
      node: FAULTS,
      env: { FAULT_KILL_AT: `${step}` },
    });
    await cleanIn(box, { dir });
    expect(filesIn(folder), `step ${step}`).toEqual(before);
    if (killed.status === 0) break;
  }
  expect(step).toBeGreaterThan(8);
});

test("clean waits for a running build, and refuses to take a crate's copy from one", async (context) => {
  const { box, crate } = await shaderBox(context);
  const copy = box.shaderCrate('shader/target/rgpu-crates/01234567/sky', undefined, '[workspace]');
  const [cargo, pipe] = [programOf(box.toolchain, 'cargo'), box.path('pipe')];
  box.program('mkfifo', [pipe]);
  const pause = `[ "$1" != rustc ] || read line < '${pipe}'`;
  writeScript(cargo, readFileSync(cargo, 'utf8').replace('exec ', `${pause}\nexec `));
  /** Starts a build whose cargo waits for a line from a pipe before it compiles. */
  const pausedBuild = async (dir: string) => {
    box.write({ 'src/lib.rs': '// entry main' }, dir.slice(box.root.length));
    const build = box.start(['build', dir, '-o', `${dir}/out`]);
    context.onTestFinished(() => void build.child.kill('SIGKILL'));
    await eventually(() => existsSync(join(dir, 'target/rgpu/rgpu-inputs.json')));
    return () => writeFile(pipe, '\n').then(async () => (await build.done).status);
  };

  const resumeCopy = await pausedBuild(copy);
  expect((await box.failure(['clean', crate])).code).toBe('in-use');
  expect(await resumeCopy()).toBe(0);

  const resume = await pausedBuild(crate);
  const cleaner = box.start(['clean', crate]);
  await eventually(() => /waiting for .*compiling in/.test(cleaner.output.stderr));
  expect([await resume(), (await cleaner.done).status]).toEqual([0, 0]);
  expect([copy, join(crate, 'target/rgpu/rgpu-inputs.json')].filter(existsSync)).toEqual([]);
});
