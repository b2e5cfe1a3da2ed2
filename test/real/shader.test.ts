// Compiling the example as it is edited. The tests of one release share a sandbox.
import { appendFileSync, cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { requireThat } from '../support/programs';
import {
  ALPHA,
  ENTRY_POINTS,
  adoptedSandbox,
  bareShader,
  describeEachRelease,
  fragment,
  validEntryPoints,
  onlyInLongRun,
} from '../support/real';
import { programOf } from '../support/rust';
import type { Sandbox } from '../support/sandbox';
import { eventually } from '../support/scenes';
import { keepReading, saveByRename, startWatch } from '../support/watcher';

const namesOf = (result) => result.entryPoints.map(({ name }) => name);

describeEachRelease((release) => {
  let box: Sandbox;
  let source: string;
  let original: string;
  let module: string;

  function restoreSourceAfter({ onTestFinished }) {
    onTestFinished(() => writeFileSync(source, original));
  }

  beforeAll(async () => {
    box = await adoptedSandbox(release);
    source = box.path('hello/src/lib.rs');
    original = readFileSync(source, 'utf8');
    module = (await box.json(['build', 'hello', '-o', 'out'])).entryPoints[0].path;
  });

  afterAll(() => box?.dispose());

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

  test('clippy finds what check lets pass', async (context) => {
    onlyInLongRun(context, release === ALPHA);
    requireThat(context, existsSync(programOf(box.toolchain, 'cargo-clippy')), 'needs clippy');
    restoreSourceAfter(context);
    appendFileSync(source, 'pub fn wordy() -> u32 { return 1; }\n');
    const linted = await box.failure(['clippy', 'hello', '--', '-Dwarnings']);
    expect(linted.stderr).toContain('clippy::needless_return');
    await box.json(['check', 'hello']);
  });

  test("check passes on the compiler's diagnostics", async (context) => {
    restoreSourceAfter(context);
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
    const shader =
      '#[spirv(fragment)] pub fn plain_fs(input: f32, output: &mut f32) { *output = input; }';
    box.write({ 'plain/plain.rs': bareShader(shader, release) });
    const args = [...rustflags, '-O', '--crate-type=dylib', 'plain.rs'];
    await box.program(variables.RUSTC, args, { env: variables, cwd: box.path('plain') });
    const result = JSON.parse(readFileSync(box.path('plain/plain.spv.json'), 'utf8'));
    expect(validEntryPoints(box.path('plain', result.module))).toEqual(['plain_fs']);
  });

  test('with no lockfile, build writes one that compiles', async () => {
    const crate = box.path('unlocked');
    for (const name of ['Cargo.toml', 'src'])
      cpSync(box.path('hello', name), join(crate, name), { recursive: true });
    const targetDir = box.path('hello/target/rgpu');
    const result = await box.json(['build', crate, '-o', crate, '--target-dir', targetDir]);
    expect(namesOf(result)).toEqual(ENTRY_POINTS);
    const locked = release === ALPHA ? ['glam', '0.32.1'] : ['spirv-std', release.version];
    expect(readFileSync(join(crate, 'Cargo.lock'), 'utf8')).toContain(
      `"${locked[0]}"\nversion = "${locked[1]}"`,
    );
  });

  test("--format bevy holds the module's bytes", async () => {
    const { files } = await box.json(['build', 'hello', '-o', 'bevy', '--format', 'bevy']);
    const { entry_points, modules } = JSON.parse(readFileSync(files[0], 'utf8'));
    expect(entry_points.sort()).toEqual(ENTRY_POINTS);
    expect(Buffer.from(modules.Single)).toEqual(readFileSync(module));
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
      // The pauses let a build start now and then, so that later edits land in the middle of it.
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
});
