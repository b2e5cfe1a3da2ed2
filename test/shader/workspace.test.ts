import {
  appendFileSync,
  cpSync,
  existsSync,
  readFileSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type TestContext, describe, expect, test } from 'vitest';
import { build } from '../../src/index';
import { adopt, eventually } from '../support/scenes';
import { type CargoCall, shaderBox } from '../support/shader-box';
import { emptyCrate } from '../support/stand-in';
import { startWatch } from '../support/watcher';

const SPIRV_STD = '[dependencies]\nspirv-std = "=0.99.0"';
const crateOf = ({ args }: CargoCall) =>
  basename(dirname(args[args.indexOf('--manifest-path') + 1]));
const namesOf = ({ packages }) => packages.map((it) => it.package);

/** `members` gives what follows each one's package table. */
async function workspace(context: TestContext, members: Record<string, string>, root = '') {
  const { box, calls } = await shaderBox(context);
  const names = Object.keys(members);
  box.write({
    'ws/Cargo.toml': `[workspace]\nresolver = "2"\nmembers = ${JSON.stringify(names)}\n${root}`,
  });
  const declare = (name: string, ...entryPoints: string[]) =>
    box.write(
      { 'src/lib.rs': `#![no_std]\n${entryPoints.map((it) => `// entry ${it}\n`).join('')}` },
      `ws/${name}`,
    );
  for (const name of names) {
    box.write(emptyCrate(name, '0.1.0', members[name]), `ws/${name}`);
    declare(name, `${name}_fs`);
  }
  return { box, calls, declare };
}

const THREE = { sky: SPIRV_STD, sea: SPIRV_STD, land: SPIRV_STD };

describe('with a dependency that the lockfile lacks', () => {
  async function outdated(context: TestContext) {
    const { box } = await workspace(context, { sky: SPIRV_STD, sea: SPIRV_STD, common: '' });
    await box.json(['build', 'ws', '-o', 'out']);
    appendFileSync(box.path('ws/sea/Cargo.toml'), '\ncommon = { path = "../common" }\n');
    return box;
  }

  test('install reports the one backend once, and leaves the lockfile to the build', async (context) => {
    const box = await outdated(context);
    const { stdout, stderr } = await box.run(['install', 'ws']);
    expect(stdout.match(/^backend:/gm)).toHaveLength(1);
    expect(stderr).toContain(
      'warning: Cargo.lock does not match the dependency `common` of `sea`; the next build without --locked will update it',
    );
    expect(await box.json(['install', 'ws'])).not.toHaveProperty('backends');

    const built = await box.run(['build', 'ws', '-o', 'out']);
    expect([built.status, built.stderr]).toEqual([0, expect.not.stringContaining('warning')]);
    expect((await box.run(['install', 'ws'])).stderr).not.toContain('warning');
  });
});

describe('which packages are built', () => {
  test('all shaders at the root, or those that -p, --workspace and --exclude select', async (context) => {
    const { box } = await workspace(context, THREE);
    const built = async (...args: string[]) =>
      namesOf(await box.json(['build', ...args, '-o', 'out']));
    const all = await box.json(['build', 'ws', '-o', 'out']);
    expect(all.packages).toMatchObject(
      ['land', 'sea', 'sky'].map((name) => ({
        package: name,
        chain: [`${name} 0.1.0`, 'spirv-std 0.99.0'],
        entryPoints: [{ name: `${name}_fs`, path: box.path('out', name, `${name}.spv`) }],
        manifest: box.path('out', name, 'manifest.json'),
      })),
    );
    expect(await built('ws', '-p', 'sky', '-p', 'sea')).toEqual(['sea', 'sky']);
    expect(await built('ws', '-p', 's*')).toEqual(['sea', 'sky']);
    expect(await built('ws/sky', '--workspace', '--exclude', 's*')).toEqual(['land']);
    expect((await box.json(['build', 'ws', '-p', 'sea', '-o', 'one'])).files[0]).toBe(
      box.path('one/sea.spv'),
    );
    expect(namesOf(await box.json(['check', '--manifest-path', 'ws/Cargo.toml']))).toHaveLength(3);

    expect((await box.failure(['build', 'ws', '--exclude', 'sky'])).hint).toContain('--workspace');
    const { stderr } = await box.run(['check', 'ws', '--workspace', '--exclude', 'skye']);
    expect(stderr).toContain('--exclude skye names no package');
    const result = await build({
      env: box.env,
      cwd: box.root,
      dir: 'ws',
      package: ['sky', 'land'],
    });
    expect(result.entryPoints.map(({ name }) => name)).toEqual(['land_fs', 'sky_fs']);
  });

  test('default members decide at the root, unless none of them is a shader', async (context) => {
    const members = { ...THREE, app: '[dependencies]\nsky = { path = "../sky" }' };
    const { box } = await workspace(context, members, 'default-members = ["sea", "app"]');
    box.write({
      'ws/app/src/lib.rs': '',
      'ws/sky/src/lib.rs': '#[spirv(fragment)] // entry sky_fs',
    });
    expect((await box.json(['check', 'ws'])).package).toBe('sea');
    const manifest = box.path('ws/Cargo.toml');
    writeFileSync(manifest, readFileSync(manifest, 'utf8').replace('["sea", "app"]', '["app"]'));
    expect(namesOf(await box.json(['check', 'ws']))).toEqual(['land', 'sea', 'sky']);
  });

  test('neither a program that uses a shader nor a library that shaders share is a shader', async (context) => {
    const { box } = await workspace(context, {
      sky: `${SPIRV_STD}\ncommon = { path = "../common" }`,
      common: SPIRV_STD,
      app: '[dependencies]\nsky = { path = "../sky" }',
    });
    rmSync(box.path('ws/app/src/lib.rs'));
    box.write({ 'ws/app/src/main.rs': '' });
    const result = await box.json(['build', 'ws', '-o', 'out']);
    expect([result.package, result.packages, result.files[0]]).toEqual([
      'sky',
      undefined,
      box.path('out/sky.spv'),
    ]);
    const { findings } = JSON.parse((await box.run(['doctor', 'ws', '--json'])).stdout);
    expect(findings.filter(({ check }) => check === 'dependencies')).toMatchObject([
      { status: 'ok' },
    ]);
    expect((await box.json(['check', 'ws', '-p', 'common'])).package).toBe('common');
  });
});

test('each package keeps its own settings, features and backend', async (context) => {
  const { box, calls } = await workspace(context, {
    sky: `${SPIRV_STD}\n[features]\nclouds = []\n[package.metadata.rust-gpu.build]\ncapabilities = ["Int8"]\noutput-dir = "own"`,
    sea: `${SPIRV_STD}\n[features]\nwaves = []`,
    old: '[dependencies]\nspirv-std = "=0.98.0"\n[features]\nown = []\n[package.metadata.rust-gpu.build]\nfeatures = ["own"]',
  });
  box.publish({ version: '0.98.0' });
  expect((await box.failure(['install', 'ws', '--no-build'])).message).toMatch(
    /^1 of 2 backends .*\n {2}old: /,
  );
  const fromFile = ['--from-file', box.standInDylib('0.98.0')];
  expect((await box.failure(['install', 'ws', ...fromFile])).hint).toContain('-p NAME');
  await box.json(['install', 'ws', ...fromFile, '-p', 'old']);
  const keys = [];
  for (const flags of [[], ['-p', 'old'], ['-p', 'sky']])
    keys.push((await box.json(['cache-key', 'ws', ...flags])).key);
  expect(new Set(keys).size).toBe(3);
  const { packages } = await box.json(['build', 'ws', '-o', 'out', '-F', 'clouds,sea/waves']);
  expect(packages.map(({ source, files }) => [source.version, files[0]])).toEqual([
    ['0.98.0', box.path('out/old/old.spv')],
    ['0.99.0', box.path('out/sea/sea.spv')],
    ['0.99.0', box.path('ws/sky/own/sky.spv')],
  ]);
  const own = (call: CargoCall) =>
    [...call.args, ...call.rustflags].filter((it) => /^--features|target-feature/.test(it));
  expect(Object.fromEntries(calls('rustc').map((call) => [crateOf(call), own(call)]))).toEqual({
    old: ['--features=own'],
    sea: ['--features=waves'],
    sky: ['--features=clouds', '-Ctarget-feature=+Int8'],
  });
  const { backends } = await box.json(['install', 'ws', '--workspace']);
  expect(backends.map(({ source }) => source.version).sort()).toEqual(['0.98.0', '0.99.0']);
});

test("one package's failure does not hide the others' results", async (context) => {
  const bad = `${SPIRV_STD}\n[package.metadata.rust-gpu.build]\nmultimodule = "yes"`;
  const { box, declare } = await workspace(context, { ...THREE, bad });
  declare('sky', 'BROKEN');
  const { status, stdout } = await box.run(['build', 'ws', '-o', 'out', '--json']);
  const { error, packages } = JSON.parse(stdout);
  expect([status, error.message]).toEqual([
    1,
    expect.stringMatching(/^2 of 4 packages failed\n {2}bad: [^]*\n {2}sky: /),
  ]);
  expect(packages.map((it) => it.error?.code ?? it.package)).toEqual([
    'settings-invalid',
    'land',
    'sea',
    'compile-failed',
  ]);
  expect(readdirSync(box.path('out')).sort()).toEqual(['land', 'sea']);
  expect((await box.run(['build', 'ws', '-o', 'out'])).stdout).toMatch(/land_fs[^]*sea_fs/);
  await expect(build({ env: box.env, cwd: box.root, dir: 'ws' })).rejects.toMatchObject({
    packages: { length: 4 },
  });
});

test('packages compile side by side, each always in the same folder, within the job limit', async (context) => {
  const { box, calls } = await workspace(context, THREE);
  const folders = async (jobs: string) => {
    const before = calls('check').length;
    await box.json(['check', 'ws', '-j', jobs]);
    return calls('check')
      .slice(before)
      .map(
        (call) =>
          `${crateOf(call)} ${basename(call.env.CARGO_TARGET_DIR)} ${call.env.CARGO_BUILD_JOBS}`,
      )
      .sort();
  };
  expect(await folders('2')).toEqual(['land rgpu 1', 'sea lane1 1', 'sky rgpu 2']);
  expect(await folders('2')).toEqual(['land rgpu 1', 'sea lane1 1', 'sky rgpu 2']);
  expect(await folders('1')).toEqual(['land rgpu 1', 'sea rgpu 1', 'sky rgpu 1']);
});

test('cargo is asked again about a package only when something that concerns it differs', async (context) => {
  const { box, calls, declare } = await workspace(context, THREE);
  const asked = async (flags: string[] = [], env = {}) => {
    const before = calls('rustc').length;
    expect(namesOf(await box.json(['build', 'ws', '-o', 'out', ...flags], { env }))).toHaveLength(
      3,
    );
    return calls('rustc').slice(before).map(crateOf).sort();
  };
  const settled = async () => {
    await asked();
    expect(await asked()).toEqual([]);
  };
  await asked();
  await settled();
  rmSync(box.path('out'), { recursive: true });
  expect(await asked()).toEqual([]);
  expect(existsSync(box.path('out/sky/sky.spv'))).toBe(true);

  declare('sea', 'sea_vs');
  box.write({ 'ws/land/build.rs': 'fn main() {}' });
  expect(await asked()).toEqual(['land', 'sea']);
  await settled();
  expect(await asked([], { SEED: '2' })).toHaveLength(3);
  expect(await asked(['--multimodule'], { SEED: '2' })).toHaveLength(3);
  await asked();
  appendFileSync(box.path('ws/Cargo.toml'), '\n[profile.release]\nlto = false');
  expect(await asked()).toHaveLength(3);
});

test('cargo is always asked about a single crate', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  for (let build = 1; build <= 3; build++) {
    await box.json(['build', crate]);
    expect(calls('rustc')).toHaveLength(build);
  }
});

test('a member is not skipped if its record is damaged or unfamiliar, or its module differs', async (context) => {
  const { box, calls } = await workspace(context, THREE);
  const asked = async () => {
    const before = calls('rustc').length;
    await box.json(['build', 'ws', '-o', 'out', '-j', '1']);
    return calls('rustc').slice(before).map(crateOf).sort();
  };
  const records = box.path('ws/target/rgpu/built');
  const rewrite = (change: (text: string) => string) => {
    for (const path of readdirSync(records).map((it) => join(records, it)))
      writeFileSync(path, change(readFileSync(path, 'utf8')));
  };
  await asked();
  await asked();
  expect(await asked()).toEqual([]);
  rewrite((text) => text.slice(0, -1));
  expect(await asked()).toHaveLength(3);
  rewrite((text) => text.replace('"format":2', '"format":3'));
  expect(await asked()).toHaveLength(3);
  appendFileSync(box.path('ws/target/rgpu/spirv-unknown-vulkan1.2/sea.spv'), 'more');
  expect(await asked()).toEqual(['sea']);
});

test('an outdated lockfile is updated before the backend is chosen, with no warning', async (context) => {
  const { box, crate, calls } = await shaderBox(context);
  box.publish({ version: '0.99.1' });
  const newer = await adopt(box, '0.99.1');
  const manifest = join(crate, 'Cargo.toml');
  writeFileSync(manifest, readFileSync(manifest, 'utf8').replace('0.99.0', '0.99.1'));
  const { stdout, stderr } = await box.run(['build', crate, '--json']);
  expect(JSON.parse(stdout).backend.path).toBe(newer.backend.path);
  expect([calls('rustc').length, stderr]).toEqual([1, expect.not.stringContaining('warning')]);
  expect(readFileSync(join(crate, 'Cargo.lock'), 'utf8')).toContain('version = "0.99.1"');
});

test('doctor checks each Rust-GPU of a workspace, and names its packages', async (context) => {
  const { box } = await workspace(context, { sky: SPIRV_STD, old: SPIRV_STD.replace('99', '98') });
  box.publish({ version: '0.98.0' });
  box.cargo(box.path('ws'), 'generate-lockfile');
  const backends = async () => {
    const { findings } = await box.json(['doctor', 'ws']);
    return findings.filter(({ check }) => check === 'backend');
  };
  expect(await backends()).toMatchObject([
    { status: 'ok', message: expect.stringMatching(/^sky: .*0\.99\.0/) },
    { status: 'warning', message: 'old: not installed' },
  ]);
  await box.json(['install', 'ws']);
  expect((await backends()).map(({ status }) => status)).toEqual(['ok', 'ok']);
});

test('watch builds again only the packages that a change reaches', async (context) => {
  const { box, calls, declare } = await workspace(context, THREE);
  const watcher = startWatch(box, ['watch', 'ws', '-o', 'out']);
  await eventually(() => watcher.builds().length === 3);
  expect((await watcher.after(() => declare('sea', 'BROKEN'))).error.code).toBe('compile-failed');
  expect((await watcher.after(() => declare('sky', 'other'))).package).toBe('sky');
  expect(
    (await watcher.after(() => appendFileSync(box.path('ws/land/Cargo.toml'), '\n'))).package,
  ).toBe('land');
  expect((await watcher.after(() => declare('sea', 'fixed'))).package).toBe('sea');
  expect(calls('rustc').slice(3).map(crateOf)).toEqual(['sea', 'sky', 'land', 'sea']);
});

describe('an output folder', () => {
  const rowsIn = (path: string) =>
    JSON.parse(readFileSync(path, 'utf8')).map((it) => it.entry_point);

  test('keeps the modules and rows of two crates, and refuses a clash', async (context) => {
    const { box, declare } = await workspace(context, THREE);
    const args = (name: string, out = 'out') => ['build', `ws/${name}`, '-o', out, '--multimodule'];
    for (const name of ['sky', 'sea', 'sky']) await box.json(args(name));
    expect(rowsIn(box.path('out/manifest.json'))).toEqual(['sea_fs', 'sky_fs']);

    const skys = readFileSync(box.path('out/sky_fs.spv'));
    declare('land', 'land_fs', 'sky_fs');
    expect(await box.failure(args('land'))).toMatchObject({
      code: 'output-clash',
      message: expect.stringContaining('belongs to sky'),
    });
    expect(readFileSync(box.path('out/sky_fs.spv'))).toEqual(skys);
    expect(existsSync(box.path('out/land_fs.spv'))).toBe(false);
    await box.json(args('land', 'own'));
    rmSync(box.path('out/sky_fs.spv'));
    await box.json(args('land'));
    expect(rowsIn(box.path('out/manifest.json'))).toEqual(['land_fs', 'sea_fs', 'sky_fs']);
  });

  test('tells two packages of one name from two checkouts', async (context) => {
    const { box, declare } = await workspace(context, THREE);
    cpSync(box.path('ws'), box.path('copy'), { recursive: true });
    declare('sky', 'dusk_fs');
    const build = (root: string, out = 'out') => ['build', `${root}/sky`, '-o', out];
    await box.json(build('copy'));
    const second = await box.run(build('ws'));
    expect([second.status, second.stderr]).toEqual([0, expect.stringContaining('replacing what')]);
    expect(rowsIn(box.path('out/manifest.json'))).toEqual(['dusk_fs']);

    box.git(box.root, 'init');
    expect(await box.failure(build('copy'))).toMatchObject({
      code: 'output-clash',
      message: expect.stringContaining(`belongs to ${box.path('ws/sky/Cargo.toml')}`),
    });
    expect(rowsIn(box.path('out/manifest.json'))).toEqual(['dusk_fs']);
    await box.json(build('copy', 'own'));
  });

  test('that came from another machine lists no entry point twice', async (context) => {
    const { box } = await workspace(context, THREE);
    for (const name of ['sky', 'sea']) await box.json(['build', `ws/${name}`, '-o', 'out']);
    rmSync(box.path('out/.rgpu-outputs'));
    await box.json(['build', 'ws/sky', '-o', 'out', '--multimodule']);
    expect(rowsIn(box.path('out/manifest.json'))).toEqual(['sea_fs', 'sky_fs']);
  });

  test('loses the modules that a crate no longer makes, and nothing else', async (context) => {
    const { box, declare } = await workspace(context, THREE);
    const args = ['build', 'ws/sky', '-o', 'out', '--multimodule'];
    declare('sky', 'first', 'edited');
    await box.json([...args, '--target', 'naga-wgsl']);
    await box.json(args);
    box.write({ 'out/edited.spv': "the user's now", 'out/theirs.spv': "the user's" });
    declare('sky', 'second');
    await box.json(args);
    expect(readdirSync(box.path('out')).sort()).toEqual([
      '.rgpu-outputs',
      'edited.spv',
      'edited.wgsl',
      'first.wgsl',
      'manifest.json',
      'second.spv',
      'theirs.spv',
    ]);
    expect(rowsIn(box.path('out/manifest.json'))).toEqual(['second']);
  });
});

describe("cargo's own flags", () => {
  test('reach cargo', async (context) => {
    const { box, crate, calls } = await shaderBox(
      context,
      '[profile.small]\ninherits = "release"\nopt-level = "s"',
    );
    const flags = ['--frozen', '--all-features', '--profile', 'small', '--message-format', 'short'];
    expect(
      (await box.run(['build', '--manifest-path', join(crate, 'Cargo.toml'), ...flags])).status,
    ).toBe(0);
    const [{ args, env }] = calls('rustc');
    expect(args).toEqual(
      expect.arrayContaining([
        '--locked',
        '--all-features',
        '--profile=small',
        '--message-format=json-diagnostic-short',
      ]),
    );
    expect(env).toMatchObject({ CARGO_NET_OFFLINE: 'true', RUST_MIN_STACK: String(32 << 20) });
    const [core] = readdirSync(box.path('cache/cores'), { recursive: true }).filter((it) =>
      it.endsWith('receipt.json'),
    );
    expect(
      JSON.parse(JSON.parse(readFileSync(box.path('cache/cores', core), 'utf8')).recipe),
    ).toMatchObject({ release: true, profile: { 'opt-level': 's' } });

    await box.json(['build', crate], { env: { RUST_MIN_STACK: '1000000' } });
    expect(calls('rustc')[1].env.RUST_MIN_STACK).toBe('1000000');
  });

  test('are refused where they cannot work, with a remedy that does', async (context) => {
    const { box, crate } = await shaderBox(context);
    expect((await box.failure(['build', crate, '-j', 'many'])).status).toBe(2);
    const { hint } = await box.failure(['build', crate, '--profile', 'small']);
    const [, table, line] = /write (\S+) with `(.*)`/.exec(hint)!;
    appendFileSync(join(crate, 'Cargo.toml'), `\n${table}\n${line}`);
    rmSync(join(crate, 'Cargo.lock'));
    expect((await box.failure(['build', crate, '--locked'])).hint).toContain('without --locked');
    await box.json(['build', crate]);
    await box.json(['build', crate, '--locked', '--profile', 'small']);
  });
});
