// One sandbox for the file: `core` and the example's dependencies take a minute to compile.
import { appendFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import { ENTRY_POINTS, adoptedSandbox, realSandbox, validEntryPoints } from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { CLI, ROOT, type Sandbox, snapshot } from '../support/sandbox';
import { eventually, writeScript } from '../support/scenes';
import { keepReading, saveByRename, startWatch } from '../support/watcher';

let box: Sandbox;
let source: string;
let original: string;
let module: string;

const fragment = (name: string) =>
  `\n#[spirv(fragment)]\npub fn ${name}(output: &mut Vec4) { *output = Vec4::ONE; }\n`;
const namesOf = (result) => result.entryPoints.map(({ name }) => name);

function restoreSourceAfter({ onTestFinished }) {
  onTestFinished(() => writeFileSync(source, original));
}

beforeAll(async () => {
  box = await adoptedSandbox();
  source = box.path('hello/src/lib.rs');
  original = readFileSync(source, 'utf8');
  module = (await box.json(['build', 'hello', '-o', 'out'])).entryPoints[0].path;
});

afterAll(() => box?.dispose());

test('the example compiles to valid SPIR-V with its three entry points', () => {
  expect(validEntryPoints(module)).toEqual(ENTRY_POINTS);
});

test('rustc finds the backend in the sysroot by name', async () => {
  const rustc = programOf(box.toolchain, 'rustc');
  const env = { RUSTC_BOOTSTRAP: '1' };
  expect(await box.program(rustc, ['-Zcodegen-backend=spirv', '-vV'], { env })).toMatch(/^rustc /);
  await expect(box.program(rustc, ['-Zcodegen-backend=other', '-vV'], { env })).rejects.toThrow();
});

test("the compute shader gives the CPU's numbers on a software Vulkan device", async () => {
  const numbers = [0, 10, 25, 39, 77, 679, 6788, 68889, 2677889, 26888999, 3778888999, 2 ** 32 - 1];
  for (let index = 0; index < 1000; index++) numbers.push(index * 7919);
  box.write({
    'hello/examples/cpu.rs': `fn main() {
      for number in [${numbers}] { println!("{}", hello::persistence(number)); }
    }`,
  });
  const onCpu = box.cargo(box.path('hello'), 'run', '--quiet', '--example', 'cpu');

  const runner = box.path('run-compute');
  await box.program('cc', [join(ROOT, 'test/support/run-compute.c'), '-lvulkan', '-o', runner]);
  expect(await box.program(runner, [module, 'main_cs'], { input: numbers.join('\n') })).toBe(onCpu);
  expect(onCpu.split('\n').slice(0, 11).map(Number)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
});

test('a small entry point that calls nothing does not vanish', async (context) => {
  restoreSourceAfter(context);
  appendFileSync(source, '#[spirv(compute(threads(1)))]\npub fn tiny() {}\n');
  const { entryPoints } = await box.json(['build', 'hello', '-o', 'tiny']);
  expect(validEntryPoints(entryPoints[0].path)).toContain('tiny');
});

test("a package's own codegen-units do not crash the backend", async (context) => {
  const manifest = box.path('hello/Cargo.toml');
  const text = readFileSync(manifest, 'utf8');
  context.onTestFinished(() => writeFileSync(manifest, text));
  appendFileSync(manifest, '\n[profile.release.package.hello]\ncodegen-units = 16\n');
  const { entryPoints } = await box.json(['build', 'hello', '-o', 'units']);
  expect(validEntryPoints(entryPoints[0].path)).toEqual(ENTRY_POINTS);
});

test('switching a feature on and off again gives the first module back', async (context) => {
  restoreSourceAfter(context);
  appendFileSync(box.path('hello/Cargo.toml'), '\n[features]\nmore = []\n');
  appendFileSync(source, `#[cfg(feature = "more")]${fragment('more_fs')}`);
  for (const flags of [[], ['--features', 'more'], [], ['--features', 'more']]) {
    const { entryPoints } = await box.json(['build', 'hello', '-o', 'features', ...flags]);
    expect(validEntryPoints(entryPoints[0].path).includes('more_fs')).toBe(flags.length > 0);
  }
});

test("--format bevy holds the module's bytes", async () => {
  const { files } = await box.json(['build', 'hello', '-o', 'bevy', '--format', 'bevy']);
  const { entry_points, modules } = JSON.parse(readFileSync(files[0], 'utf8'));
  expect(entry_points.sort()).toEqual(ENTRY_POINTS);
  expect(Buffer.from(modules.Single)).toEqual(readFileSync(module));
});

test("check and clippy pass on the compiler's diagnostics", async (context) => {
  restoreSourceAfter(context);
  appendFileSync(source, 'pub fn wordy() -> u32 { return 1; }\n');
  const linted = await box.failure(['clippy', 'hello', '--', '-Dwarnings']);
  expect(linted.stderr).toContain('clippy::needless_return');
  await box.json(['check', 'hello']);

  appendFileSync(source, 'pub fn wrong() -> u32 { true }\n');
  const { status, stdout } = await box.run(['check', 'hello', '--message-format', 'json']);
  const codes = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).message?.code?.code);
  expect([status, codes.filter(Boolean)]).toEqual([1, ['E0308']]);
});

test('plain rustc compiles for SPIR-V with the flags that env prints', async () => {
  const { rustflags, variables } = await box.json(['env', 'hello']);
  box.write({
    'plain/plain.rs': `#![no_std]
      #[panic_handler] fn panic(_: &core::panic::PanicInfo) -> ! { loop {} }
      #[rust_gpu::spirv_v0_10(fragment)] pub fn plain_fs(input: f32, output: &mut f32) { *output = input; }`,
  });
  const args = [...rustflags, '-O', '--crate-type=dylib', 'plain.rs'];
  await box.program(variables.RUSTC, args, { env: variables, cwd: box.path('plain') });
  const result = JSON.parse(readFileSync(box.path('plain/plain.spv.json'), 'utf8'));
  expect(validEntryPoints(box.path('plain', result.module))).toEqual(['plain_fs']);
});

test('a prebuilt brings core, gives the same module, and can be looked after', async (context) => {
  const user = realSandbox({ rustcDev: false });
  context.onTestFinished(() => user.dispose());
  await box.json(['pack', 'hello', '--out', 'registry']);
  await user.json(['install', 'hello', '--no-build', '--registry', box.path('registry')]);

  const { status, stderr } = await user.run(['build', 'hello', '-o', 'out']);
  expect([status, stderr.includes('building core')]).toEqual([0, false]);
  expect(readFileSync(user.path('out/hello.spv'))).toEqual(readFileSync(module));
  expect(
    (await user.run(['exec', 'hello', '--', 'rustc', '-Zcodegen-backend=spirv', '-vV'])).status,
  ).toBe(0);

  expect((await user.run(['doctor', 'hello'])).status).toBe(0);
  await user.json(['prune']);
  expect((await user.json(['list'])).entries).toHaveLength(1);
  expect(await user.json(['verify'])).toMatchObject({ ok: true, entries: [{ wasLoaded: true }] });
  await user.json(['uninstall', 'hello']);
  expect((await user.failure(['which', 'hello'])).status).toBe(3);
});

test('watch goes on through renames, bursts and errors, and shows only whole modules', async (context) => {
  restoreSourceAfter(context);
  const watched = box.path('watched/hello.spv');
  const watcher = startWatch(box, ['watch', 'hello', '-o', 'watched']);
  await watcher.after();
  const seen = keepReading(watched);

  const renamed = await watcher.after(() => saveByRename(source, original + fragment('renamed')));
  expect(namesOf(renamed)).toContain('renamed');
  const failed = await watcher.after(() => saveByRename(source, `${original}broken`));
  expect(failed.error.code).toBe('compile-failed');
  expect(validEntryPoints(watched)).toContain('renamed');

  for (let count = 1; count <= 30; count++) {
    writeFileSync(source, original + fragment(`burst${count}`));
    await sleep(count % 10 === 0 ? 400 : 10);
  }
  await eventually(() => readFileSync(watched).includes('burst30'));

  expect(seen().length).toBeGreaterThanOrEqual(3);
  for (const bytes of seen()) {
    writeFileSync(box.path('seen.spv'), bytes, 'latin1');
    expect(validEntryPoints(box.path('seen.spv'))).toEqual(expect.arrayContaining(ENTRY_POINTS));
  }
  watcher.child.kill('SIGINT');
  expect((await watcher.done).status).toBe(0);
});

test('with no lockfile, build writes one that compiles', async () => {
  const crate = box.path('unlocked');
  for (const name of ['Cargo.toml', 'src'])
    cpSync(box.path('hello', name), join(crate, name), { recursive: true });
  const targetDir = box.path('hello/target/rgpu');
  const result = await box.json(['build', crate, '-o', crate, '--target-dir', targetDir]);
  expect(namesOf(result)).toEqual(ENTRY_POINTS);
  expect(readFileSync(join(crate, 'Cargo.lock'), 'utf8')).toContain('"glam"\nversion = "0.32.1"');
});

describe('on stable Rust', () => {
  function stableCargo(example: string, args: string[], env = {}) {
    const cwd = box.path(example);
    const filter = (path: string) => !path.endsWith('target');
    if (!existsSync(cwd)) cpSync(join(ROOT, 'examples', example), cwd, { recursive: true, filter });
    writeScript(box.path('bin/rgpu-toolchain'), `exec '${process.execPath}' '${CLI}' "$@"`);
    return box.program(programOf(machineRust.sysroot, 'cargo'), [...args, '--locked'], {
      cwd,
      env: {
        PATH: `${box.path('bin')}:${box.env.PATH}`,
        RUSTC: programOf(machineRust.sysroot, 'rustc'),
        ...env,
      },
    });
  }

  test('the build-script example rebuilds when the shader changes, and only then', async (context) => {
    restoreSourceAfter(context);
    expect(machineRust.release).toMatch(/^[\d.]+$/);
    const run = () => stableCargo('build-script', ['run']);
    const scriptOutput = () => snapshot(box.path('build-script/target/debug/build'));
    const first = await run();
    expect(first).toBe(`${readFileSync(module).length} bytes of SPIR-V, magic number 0x07230203\n`);

    const before = scriptOutput();
    box.write({ 'hello/notes.txt': 'no input' });
    appendFileSync(box.path('build-script/src/main.rs'), '// The host changes.\n');
    expect(await run()).toBe(first);
    expect(scriptOutput()).toEqual(before);

    appendFileSync(source, fragment('added'));
    expect(parseInt(await run())).toBeGreaterThan(parseInt(first));
    const after = scriptOutput();
    await run();
    expect(scriptOutput()).toEqual(after);
  });

  test('the spirv-builder example compiles with the backend from `which`', async (context) => {
    requirePrograms(context, 'rustup');
    // The real tier's toolchain is no nightly, and spirv-builder asks a default cargo for metadata.
    const path = await stableCargo('spirv-builder', ['run'], {
      RUSTC_BOOTSTRAP: '1',
      RUSTUP_TOOLCHAIN: machineRust.sysroot,
    });
    expect(validEntryPoints(path.trim())).toEqual(ENTRY_POINTS);
  });
});
