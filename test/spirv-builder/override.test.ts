import { chmodSync, cpSync, existsSync, lstatSync, readFileSync, readdirSync } from 'node:fs';
import { renameSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { platform } from '../../src/support/platform';
import { useDylibs } from '../cargo-gpu/scene';
import { requirePrograms, requireThat } from '../support/programs';
import { follow } from '../support/remedy';
import { otherRust } from '../support/rust';
import { BACKEND_FILE, type Sandbox, sandbox, snapshot } from '../support/sandbox';
import { FAULTS, isWindows, listInRustup } from '../support/scenes';
import { STAND_IN_VERSION, emptyCrate, lockfileText } from '../support/stand-in';
import { SET_UP, builderProject, cargoRun, commitRustGpu, publishRustGpu, writeApp } from './scene';

const dylibs = useDylibs();
const read = (path: string) => readFileSync(path, 'utf8');
const OURS = `${STAND_IN_VERSION} ours ?`;
const UNAIDED = `${STAND_IN_VERSION} compiled-by-cargo compiled`;

/** Sets the project up with a backend that cargo could not have compiled, so that it can be told apart. */
const setUp = (box: Sandbox, cwd: string, ...flags: string[]) =>
  box.json([...SET_UP, '--from-file', dylibs.marked('ours'), ...flags], { cwd });

/** Requires a build without a warning and without the backend's crate. Returns what the program prints. */
function runAided(...args: Parameters<typeof cargoRun>) {
  const { status, stdout, stderr } = cargoRun(...args);
  expect(status, stderr).toBe(0);
  expect(stderr).not.toMatch(/warning|Compiling rustc_codegen_spirv v/);
  return stdout;
}

/** Requires the build to fail with `problem`, and runs the first command that its hint names. */
async function followRefusal(problem: RegExp, ...args: Parameters<typeof cargoRun>) {
  const { status, stderr } = cargoRun(...args);
  expect([status, stderr]).toEqual([101, expect.stringMatching(problem)]);
  await follow(args[0], /hint: .*?(run `[^`]+`)/.exec(stderr)![1]!, { cwd: args[1] });
}

describe('a project that is set up', () => {
  test.for([
    ['a build script', 'build-dependencies', 'new'],
    ['a program', 'dependencies', 'new'],
    ["a build script, with 0.9.0's features", 'build-dependencies', 'old'],
  ] as const)('uses our backend in %s', async ([, table, layout]) => {
    const { box, cwd, config } = builderProject({ table }, layout);
    const before = snapshot(cwd)!.slice(1);
    const { spirvBuilder } = await setUp(box, cwd);
    expect(spirvBuilder.config).toBe(config);
    expect(
      snapshot(cwd)!
        .slice(1)
        .filter((it) => !it.startsWith('.cargo')),
    ).toEqual(before);
    expect(runAided(box, cwd)).toBe(OURS);
    expect(cargoRun(box, cwd).stderr).not.toContain('Compiling');
  });

  test('follows a git branch, and refuses its next commit until it is set up again', async () => {
    const box = sandbox();
    const url = commitRustGpu(box, 'first');
    box.git(box.path('rust-gpu'), 'switch', '--create', 'a+b/c');
    const cwd = writeApp(box, { source: `git = "${url}", branch = "a+b/c"` });
    await setUp(box, cwd);
    commitRustGpu(box, 'second');
    expect(runAided(box, cwd)).toBe('first ours ?');

    box.cargo(cwd, 'update');
    await followRefusal(/Cargo.lock has another Rust-GPU/, box, cwd);
    expect(runAided(box, cwd)).toBe('second compiled-by-cargo compiled');
    expect(readdirSync(join(box.home, 'overrides'))).toHaveLength(1);
  });

  test('follows a patch from crates.io to git', async () => {
    const box = sandbox();
    const url = commitRustGpu(box, 'fork');
    const patches = ['spirv-builder', 'spirv-std'].map((it) => `${it} = { git = "${url}" }`);
    const cwd = writeApp(box, {
      source: `version = "=${STAND_IN_VERSION}-alpha.1"`,
      more: `[patch.crates-io]\n${patches.join('\n')}`,
    });
    const { stderr } = await box.run([...SET_UP, '--from-file', dylibs.marked('ours')], { cwd });
    expect(stderr).toContain('warning: spirv-builder comes from a [patch]');
    expect(cargoRun(box, cwd)).toMatchObject({
      stdout: 'fork ours ?',
      stderr: expect.not.stringContaining('Compiling rustc_codegen_spirv v'),
    });
  });

  test('gets the tools that its features ask for, and is told how to get the others', async () => {
    const { box, cwd } = builderProject({
      builder: ', default-features = false, features = ["use-installed-tools"]',
      more: '[features]\ncompiled = ["spirv-builder/use-compiled-tools"]',
    });
    expect((await box.json(SET_UP, { cwd })).backend.tools).toBe('installed');
    expect(runAided(box, cwd)).toMatch(/ installed$/);
    const other = { args: ['--features', 'compiled'] };
    await followRefusal(/no backend with compiled tools/, box, cwd, other);
    expect(runAided(box, cwd, other)).toMatch(/ compiled$/);
    expect(runAided(box, cwd)).toMatch(/ installed$/);
  });

  test('may have an optional spirv-builder, and its shaders in a workspace of their own', async () => {
    const box = sandbox();
    publishRustGpu(box);
    const manifest = `[dependencies]\nspirv-builder = { version = "=${STAND_IN_VERSION}", optional = true }`;
    const main = 'fn main() { print!("{}", spirv_builder::backend()) }';
    const cwd = box.write({ ...emptyCrate('app', '0.1.0', manifest), 'src/main.rs': main }, 'app');
    box.cargo(cwd, 'generate-lockfile');
    const shader = box.shaderCrate('app/shader', undefined, '[workspace]');
    expect((await box.failure(['install'], { cwd })).stderr).toContain('--for spirv-builder');
    const { spirvBuilder } = await setUp(box, shader);
    expect((await box.json(SET_UP, { cwd })).spirvBuilder).toEqual(spirvBuilder);
    expect(runAided(box, cwd, { args: ['--all-features'] })).toBe(OURS);
    await box.json(['install', '--for', 'none'], { cwd });
    expect(existsSync(spirvBuilder.config)).toBe(false);
  });

  test('works with quotes and spaces in its path, and with the cache inside it', async (context) => {
    context.skip(isWindows, 'Windows allows no quotes in a name');
    const { box, cwd } = builderProject({ folder: 'my "app" {é}' });
    box.useCache(join(cwd, '.rgpu-cache'));
    await setUp(box, cwd);
    expect(runAided(box, cwd)).toBe(OURS);
  });

  test('does not take the backend of an earlier build, which `--for none` brings back', async () => {
    const { box, cwd } = builderProject();
    expect(cargoRun(box, cwd).stdout).toBe(UNAIDED);
    for (let round = 0; round < 2; round++) {
      await setUp(box, cwd);
      expect(runAided(box, cwd)).toBe(OURS);
      await box.json(['install', '--for', 'none'], { cwd });
      expect(existsSync(join(cwd, '.cargo'))).toBe(false);
      expect(runAided(box, cwd)).toBe(UNAIDED);
    }
  });

  test('is resolved from its files, and a warm install starts and writes nothing', async (context) => {
    requirePrograms(context, 'strace');
    const { box, cwd } = builderProject();
    await setUp(box, cwd);
    const under = ['strace', '-f', '-o', box.path('trace'), '-e', 'trace=%file,connect'];
    for (const args of [['which'], ['install'], SET_UP]) {
      const { status, stderr } = await box.run(args, { cwd, under });
      expect([status, stderr]).toEqual([0, expect.not.stringMatching(/spirv-builder|paths/)]);
      const trace = read(box.path('trace'));
      expect(trace.match(/execve\(/g)).toHaveLength(1);
      expect(trace).not.toMatch(/O_WRONLY|O_RDWR|O_CREAT| (connect|mkdir|rename|unlink|utimens)/);
    }
  });
});

describe('the build stops, and says what to run,', () => {
  test('when the project has moved to another release', async () => {
    const { box, cwd } = builderProject();
    await setUp(box, cwd);
    runAided(box, cwd);
    publishRustGpu(box, '0.100.0');
    writeApp(box, { source: 'version = "=0.100.0"' });
    expect((await box.run(['install'], { cwd })).stderr).toMatch(/warning: the override of/);
    await followRefusal(/Cargo.lock has another Rust-GPU/, box, cwd);
    expect(runAided(box, cwd)).toBe('0.100.0 compiled-by-cargo compiled');
  });

  test('in a copy of the project that has another release, wherever its target folder is', async () => {
    const { box, cwd } = builderProject();
    await setUp(box, cwd);
    publishRustGpu(box, '0.100.0');
    cpSync(cwd, box.path('copy'), { recursive: true });
    const copy = writeApp(box, { folder: 'copy', source: 'version = "=0.100.0"' });
    const elsewhere = { env: { CARGO_TARGET_DIR: box.path('target'), PWD: copy } };
    await followRefusal(/copy.Cargo.lock has another Rust-GPU/, box, copy, elsewhere);
    expect(runAided(box, copy, elsewhere)).toMatch(/^0.100.0 /);
    expect(runAided(box, cwd)).toBe(OURS);
  });

  test('in a workspace inside the project that has another release', async () => {
    const { box, cwd } = builderProject();
    await setUp(box, cwd);
    publishRustGpu(box, '0.100.0');
    const inner = writeApp(box, { folder: 'app/inner', source: 'version = "=0.100.0"' });
    const { stderr } = cargoRun(box, cwd, { args: ['--manifest-path', 'inner/Cargo.toml'] });
    expect(stderr).toMatch(/inner.Cargo.lock has another Rust-GPU/);
    const { hint } = await box.failure(SET_UP, { cwd: inner });
    expect(hint).toContain(` in ${cwd},`);
    await follow(box, hint, { cwd });
    await box.json(SET_UP, { cwd: inner });
    expect(runAided(box, inner)).toMatch(/^0.100.0 /);
  });

  test('when the project was moved', async () => {
    const { box, cwd } = builderProject();
    await setUp(box, cwd);
    renameSync(cwd, box.path('moved'));
    await followRefusal(/Cargo.lock is gone/, box, box.path('moved'));
    expect(runAided(box, box.path('moved'))).toBe(OURS);
  });

  test('when cargo runs another compiler', async (context) => {
    const other = otherRust();
    requireThat(context, other !== undefined, 'needs a second Rust in rustup');
    const { box, cwd } = builderProject({ table: 'dependencies' });
    await setUp(box, cwd);
    const theirs = { toolchain: other!.sysroot };
    const { stderr } = cargoRun(box, cwd, theirs);
    expect(stderr).toMatch(/is for another compiler/);
    // Without --no-sysroot, the remedy would write into the machine's own toolchain.
    const command = /run `([^`]+)`/.exec(stderr)![1];
    await follow(box, `run \`${command} --no-sysroot\``, { cwd });
    expect(runAided(box, cwd, theirs)).toBe(UNAIDED);
  });

  test('when the backend was uninstalled', async () => {
    const { box, cwd, config } = builderProject();
    await setUp(box, cwd);
    runAided(box, cwd);
    const before = read(config);
    const { stderr } = await box.run(['uninstall', '--all']);
    expect(stderr).toContain(`warning: spirv-builder in ${cwd} is set up to use`);
    expect(read(config)).toBe(before);
    await followRefusal(/cache has no backend/, box, cwd);
    expect(runAided(box, cwd)).toBe(UNAIDED);
  });

  test('when the whole cache was deleted', async () => {
    const { box, cwd } = builderProject();
    await setUp(box, cwd);
    runAided(box, cwd);
    rmSync(box.home, { recursive: true });
    const command = /if missing, run ([^`]+)`/.exec(cargoRun(box, cwd).stderr)![1];
    await follow(box, `run \`${command}\``, { cwd });
    expect(runAided(box, cwd)).toBe(UNAIDED);
  });

  test("when the user's library path has another backend, which is left alone", async () => {
    const { box, cwd } = builderProject();
    await setUp(box, cwd);
    const theirs = dylibs.marked('theirs');
    const variable = platform.libraryPathVariable;
    const folders = [dirname(theirs), box.env[variable] ?? []].flat();
    const env = { [variable]: folders.join(platform.pathDelimiter) };
    expect(cargoRun(box, cwd, { env }).stderr).toContain(`may load ${theirs} in place of`);
    expect(readdirSync(dirname(theirs))).toContain(BACKEND_FILE);
    expect(runAided(box, cwd)).toBe(OURS);
  });
});

describe("cargo's config", () => {
  test.for([
    ['comments and tables', 'config.toml', '# Mine.\n[alias] # short\nb = "build"\n'],
    ['CRLF and a byte-order mark', 'config.toml', '\uFEFF[alias]\r\nb = "build"\r\n'],
    ['no last line end, under the older name', 'config', 'alias.b = "build"'],
    ['paths of its own', 'config.toml', "paths = [\n  '../other', # mine\n]\n"],
    ['nothing', 'config.toml', ''],
  ])('with %s gains one entry, and `--for none` restores it', async ([, name, text]) => {
    const { box, cwd } = builderProject();
    box.write(emptyCrate('other', '1.0.0'), 'other');
    const config = join(box.write({ [name!]: text! }, 'app/.cargo'), name!);
    const args = [...SET_UP, '--from-file', dylibs.marked('ours')];
    const { stdout, stderr } = await box.run(args, { cwd });
    const [entry] = /".*if missing.*"/.exec(read(config))!;
    expect(stderr).toContain(`into ${config}:\n  ${entry}\n`);
    expect(stdout).toContain(config);
    expect(box.cargo(cwd, 'tree', '--locked')).toContain(JSON.parse(entry));
    expect((await box.run(['install', '--for', 'none'], { cwd })).stderr).toContain(config);
    expect(read(config)).toBe(text);
    expect(readdirSync(join(box.home, 'overrides'))).toEqual([]);
  });

  test('keeps its link and its permissions, and gets a warning if git tracks it', async (context) => {
    context.skip(isWindows, 'needs symlinks and permission bits');
    const { box, cwd, config } = builderProject();
    box.write({ 'linked.toml': '[net]\nretry = 1\n', '.cargo/.keep': '' }, 'app');
    symlinkSync('../linked.toml', config);
    chmodSync(config, 0o600);
    box.git(cwd, 'init', '--quiet');
    const args = [...SET_UP, '--from-file', dylibs.marked('ours')];
    expect((await box.run(args, { cwd })).stderr).not.toContain('git tracks');
    await box.json(['install', '--for', 'none'], { cwd });
    box.git(cwd, 'add', '--all');
    expect((await box.run(SET_UP, { cwd })).stderr).toContain(`warning: git tracks ${config}`);
    expect([lstatSync(config).isSymbolicLink(), statSync(config).mode & 0o777]).toEqual([
      true,
      0o600,
    ]);
  });

  test("loses another machine's entry, but only once the new one is ready", async () => {
    const { box, cwd, config } = builderProject();
    const foreign = String.raw`paths = ['C:\cache\if missing, run rgpu-toolchain install --for spirv-builder']`;
    box.write({ '.cargo/config.toml': foreign }, 'app');
    expect((await box.failure([...SET_UP, '--no-build'], { cwd })).code).toBe('no-prebuilt');
    expect(read(config)).toBe(foreign);
    await setUp(box, cwd);
    expect(runAided(box, cwd)).toBe(OURS);
  });

  test("keeps the user's settings through a kill at any step, and the next run finishes", async () => {
    const { box, cwd, config } = builderProject();
    const own = '[alias]\nb = "build" # mine\n';
    const stale = `paths = ["/gone/if missing, run rgpu-toolchain install --for spirv-builder"]\n`;
    await setUp(box, cwd);
    for (let step = 1; ; step++) {
      writeFileSync(config, stale + own);
      const env = { FAULT_KILL_AT: String(step) };
      const { status } = await box.run(SET_UP, { cwd, node: FAULTS, env });
      expect(read(config)).toContain(own);
      if (status === 0) break;
      expect(status).not.toBe(1);
    }
    expect(runAided(box, cwd)).toBe(OURS);
  });
});

describe('the other commands', () => {
  const finding = async (box: Sandbox, cwd: string) => {
    const { findings } = JSON.parse((await box.run(['doctor', '--json'], { cwd })).stdout);
    return findings.find(({ check }) => check === 'spirv-builder');
  };

  test('a plain install changes nothing and mentions the flag, whether or not it is warm', async () => {
    const { box, cwd } = builderProject();
    const before = snapshot(cwd);
    for (const flags of [['--from-file', dylibs.marked('ours')], []]) {
      const { status, stderr } = await box.run(['install', ...flags], { cwd });
      expect([status, stderr]).toEqual([
        0,
        expect.stringContaining('install --for spirv-builder`'),
      ]);
    }
    expect((await box.run(['install', '--for', 'none'], { cwd })).stderr).not.toContain('--for');
    expect(snapshot(cwd)).toEqual(before);
  });

  test('doctor suggests the override, and checks its backend, its copy and its toolchain', async () => {
    const { box, cwd } = builderProject();
    const mend = async (status: string, message: RegExp) => {
      const found = await finding(box, cwd);
      expect(found).toMatchObject({ status, message: expect.stringMatching(message) });
      await follow(box, found.remedy, { cwd });
      expect(await finding(box, cwd)).toMatchObject({ status: 'ok' });
    };
    await mend('warning', /a backend of its own/);
    await box.json(['uninstall', '--all']);
    await mend('error', /no backend in the cache/);
    rmSync(join(box.home, 'overrides'), { recursive: true });
    await mend('error', /missing or damaged/);
    writeFileSync(join(cwd, 'Cargo.toml'), '[workspace]\nmembers = ["sky"]');
    box.cargo(cwd, 'generate-lockfile');
    const unused = await finding(box, cwd);
    await follow(box, unused.remedy, { cwd });
    expect([unused.status, await finding(box, cwd)]).toEqual(['error', undefined]);
  });

  test("a toolchain file that names another compiler than the backend's is reported", async (context) => {
    const other = otherRust();
    requireThat(context, other !== undefined, 'needs a second Rust in rustup');
    const { box, cwd } = builderProject();
    const args = [...SET_UP, '--from-file', dylibs.marked('ours')];
    const listed = listInRustup(box, 'ours');
    symlinkSync(other!.sysroot, join(dirname(listed), 'theirs'), 'junction');
    box.env.RGPU_TOOLCHAIN = 'ours';
    box.write({ 'rust-toolchain.toml': '[toolchain]\nchannel = "theirs"\n' }, 'app');
    expect((await box.run(args, { cwd })).stderr).toMatch(/warning: .*names theirs, but/);
    expect(await finding(box, cwd)).toMatchObject({ status: 'error' });
    box.write({ 'rust-toolchain.toml': '[toolchain]\nchannel = "ours"\n' }, 'app');
    expect(await finding(box, cwd)).toMatchObject({ status: 'ok' });
  });

  test('list shows the project, and prune keeps its copy until the project is gone', async () => {
    const { box, cwd, config } = builderProject();
    const { spirvBuilder } = await setUp(box, cwd);
    expect((await box.json(['list'])).entries[0].spirvBuilderConfigs).toEqual([config]);
    expect((await box.run(['list'])).stdout).toContain(config);
    expect((await box.json(['prune'])).removed).toEqual([]);
    expect((await box.run(['prune', '--max-size', '0'])).stderr).toContain(`in ${cwd} is set up`);
    expect(existsSync(spirvBuilder.path)).toBe(true);
    rmSync(cwd, { recursive: true });
    expect((await box.json(['prune'])).removed).toMatchObject([
      { path: dirname(spirvBuilder.path) },
    ]);
    expect(existsSync(spirvBuilder.path)).toBe(false);
  });

  test('verify finds a changed copy', async () => {
    const { box, cwd } = builderProject();
    const library = join((await setUp(box, cwd)).spirvBuilder.path, 'src', 'lib.rs');
    writeFileSync(library, read(library).toUpperCase());
    expect((await box.run(['verify'])).stdout).toContain('copy of spirv-builder');
    const { entries } = await box.json(['verify', '--repair']);
    await follow(box, entries[0].repair, { cwd });
    expect(runAided(box, cwd)).toBe(OURS);
  });
});

describe('install refuses, and changes nothing,', () => {
  const refused = async (box: Sandbox, cwd: string, message: RegExp, ...flags: string[]) => {
    const before = snapshot(cwd);
    const error = await box.failure([...SET_UP, ...flags], { cwd });
    expect(error.message).toMatch(message);
    expect([snapshot(cwd), box.entries()]).toEqual([before, []]);
    return error;
  };
  const CRATES_IO = 'source = "registry+https://github.com/rust-lang/crates.io-index"';
  const locked = (name: string, version: string, source = CRATES_IO): [string, string, string] => [
    name,
    version,
    source,
  ];
  const backend = locked('rustc_codegen_spirv', '0.9.0');

  test.for([
    [/only 0.9.0 and later/, [locked('spirv-builder', '0.8.0'), backend]],
    [/compiles no backend/, [locked('spirv-builder', '0.9.0')]],
    [/neither from crates.io nor from git/, [locked('spirv-builder', '0.9.0', ''), backend]],
    [
      /more than one spirv-builder/,
      [locked('spirv-builder', '0.9.0'), locked('spirv-builder', '0.11.0'), backend],
    ],
  ] as const)('a lockfile for which it says %s', async ([message, packages]) => {
    const box = sandbox();
    const files = { ...emptyCrate('app', '0.1.0'), 'Cargo.lock': lockfileText(...packages) };
    await refused(box, box.write(files, 'app'), message);
  });

  test.for(['missing', 'out of date'])('a lockfile that is %s', async (state) => {
    const { box, cwd } = builderProject();
    if (state === 'missing') rmSync(join(cwd, 'Cargo.lock'));
    else box.write(emptyCrate('sky', '0.2.0'), 'app/sky');
    await follow(box, (await refused(box, cwd, /Cargo.lock/)).hint, { cwd });
    await setUp(box, cwd);
  });

  test('another Rust-GPU than the locked one', async () => {
    const { box, cwd } = builderProject();
    await refused(box, cwd, /needs the backend of Rust-GPU 0.99.0/, '--rust-gpu', '0.9.0');
  });

  test("a config that is the user's global one", async () => {
    const { box, cwd } = builderProject();
    box.env.CARGO_HOME = join(cwd, '.cargo');
    await refused(box, cwd, /config of all your projects/);
  });

  test('a spirv-builder that the user already overrides', async () => {
    const { box, cwd } = builderProject();
    const own = JSON.stringify(box.path('crates', `spirv-builder-${STAND_IN_VERSION}`));
    box.write({ '.cargo/config.toml': `paths = [${own}]` }, 'app');
    await refused(box, cwd, /already replaces spirv-builder/);
  });

  test.for(['paths = "a"', '[alias'])('a config that cargo cannot read: %s', async (text) => {
    const { box, cwd } = builderProject();
    box.write({ '.cargo/config.toml': text }, 'app');
    await refused(box, cwd, /config.toml/);
  });
});
