import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { createContext } from '../../src/api/request';
import { withLock } from '../../src/support/lock';
import { codegenFolder } from '../../src/backend/cargo-gpu-cache';
import { platformNamed } from '../../src/support/platform';
import { requirePrograms, requireThat } from '../support/programs';
import { onlyInLongRun } from '../support/real';
import { cloneToolchain, otherRust } from '../support/rust';
import { snapshot } from '../support/sandbox';
import { FAULTS, eventually, markOf, writeScript } from '../support/scenes';
import { emptyCrate, standInCheckout } from '../support/stand-in';
import { CHANNEL, FOLDER, RELEASE, ownBuild, project, useDylibs } from './scene';

const dylibs = useDylibs();
const install = (mark = 'ours') => ['install', 'game', '--from-file', dylibs.marked(mark)];
const FOR = ['--for', 'cargo-gpu'];

test("cargo-gpu's cache is found where each platform keeps it", () => {
  const [linux, macos, windows] = ['linux', 'darwin', 'win32'].map(platformNamed);
  const env = { HOME: '/h', USERPROFILE: '/u', XDG_CACHE_HOME: '/x', LOCALAPPDATA: '/l' };
  const relative = { ...env, XDG_CACHE_HOME: 'x' };
  expect([
    ...[linux, macos, windows].map((on) => codegenFolder({ env }, on)),
    codegenFolder({ env: relative }, linux),
  ]).toEqual(
    ['/x', '/h/Library/Caches', '/l', '/h/.cache'].map((it) => join(it, 'rust-gpu/codegen')),
  );
});

test.for(['cargo-gpu', 'khal-builder'])('a lockfile with %s gets a copy', async (caller) => {
  const { box, copy } = project(caller);
  expect((await box.json(install())).backend.cargoGpuPath).toBe(copy);
  expect(markOf(copy)).toBe('ours');
});

test('any other project gets one only on request, or as part of one that does', async () => {
  const { box, folder, copy } = project(null);
  expect((await box.json(install())).backend.cargoGpuPath).toBe(null);
  expect(existsSync(dirname(folder))).toBe(false);
  await box.json(['install', 'game', ...FOR]);
  rmSync(copy);
  box.write({ 'Cargo.lock': '[[package]]\nname = "cargo-gpu-install"\n' });
  await box.json(['install', 'game', '--for', 'none']);
  expect(existsSync(copy)).toBe(false);
  await box.json(['install', 'game']);
  expect(markOf(copy)).toBe('ours');
});

test('a warm install starts and writes nothing, yet notices what is missing or outdated', async (context) => {
  requirePrograms(context, 'strace');
  const { box, folder, copy } = project();
  await box.json(install());
  const under = ['strace', '-f', '-o', box.path('trace'), '-e', 'trace=%file'];
  expect((await box.run(['install', 'game'], { under })).stdout).toContain(copy);
  const trace = readFileSync(box.path('trace'), 'utf8');
  expect(trace.match(/execve\(|O_WRONLY|O_RDWR|mkdir|commands\.js/g)).toEqual(['execve(']);
  for (const file of [copy, join(folder, 'src/lib.rs'), join(folder, 'Cargo.toml')]) {
    rmSync(file);
    await box.json(['install', 'game']);
    expect(existsSync(file)).toBe(true);
  }
  await box.json([...install('newer'), '--for', 'none']);
  await box.json(['install', 'game']);
  expect(markOf(copy)).toBe('newer');
});

test('list, verify, doctor and uninstall know the copy', async () => {
  const { box, folder, copy } = project();
  await box.json(install());
  expect((await box.run(['list'])).stdout).toContain(copy);
  const finding = async () =>
    JSON.parse((await box.run(['doctor', 'game', '--json'])).stdout).findings.find(
      ({ check }) => check === 'cargo-gpu',
    );
  expect(await finding()).toMatchObject({ status: 'ok', message: copy });

  const bytes = readFileSync(copy);
  writeFileSync(copy, bytes.fill(1, bytes.length - 9));
  expect((await box.failure(['verify'])).code).toBe('cache-damaged');
  await box.json(['verify', '--repair']);
  expect(readFileSync(copy).equals(readFileSync(dylibs.marked('ours')))).toBe(true);

  writeFileSync(copy, 'cut');
  expect((await finding()).remedy).toContain('install --for cargo-gpu');
  await box.json(['install', 'game', ...FOR]);
  expect(markOf(copy)).toBe('ours');
  await box.json(['uninstall', 'game']);
  expect(existsSync(folder)).toBe(false);
});

test('no copy is left for another compiler than the one that cargo-gpu will run', async (context) => {
  const other = otherRust();
  requireThat(context, other, 'needs a second Rust');
  const { box, toolchain, copy } = project();
  await box.json(install());
  const same = ['--toolchain', cloneToolchain(box.path('same'))];
  expect((await box.json(['install', 'game', ...same])).backend.cargoGpuPath).toBe(copy);

  rmSync(toolchain, { recursive: true });
  cloneToolchain(toolchain, other);
  expect((await box.run(['verify', ...same])).stdout).toContain('another compiler');
  expect((await box.run(['doctor', 'game'])).stdout).toMatch(/error +cargo-gpu/);
  const { status, stderr } = await box.run(['install', 'game', ...same]);
  expect([status, existsSync(copy)]).toEqual([0, false]);
  expect(stderr).toContain(`cargo-gpu will run rustup's ${CHANNEL}`);
  expect((await box.failure(['install', 'game', ...same, ...FOR])).code).toBe('supply-failed');

  const theirs = ['--toolchain', CHANNEL, '--from-file', dylibs.ofOtherCompiler()];
  await box.json(['install', 'game', ...theirs]);
  expect(markOf(copy)).toBe('other');
});

test('--for cargo-gpu refuses a local Rust-GPU before building it', async () => {
  const { box } = project();
  const checkout = box.write(standInCheckout(), 'checkout');
  expect((await box.failure(['install', '--path', checkout, ...FOR])).code).toBe('supply-failed');
  expect(box.entries()).toEqual([]);
});

test("cargo-gpu's own pairing of an alpha with a later release stays until its folder is removed", async () => {
  const { box, folder, copy } = project();
  ownBuild(box, FOLDER, '0.10.0', dylibs.marked('theirs'));
  const before = snapshot(folder);
  expect((await box.run(install())).stderr).toContain('is not ours, and is Rust-GPU 0.10.0;');
  expect(await box.failure(['install', 'game', ...FOR])).toMatchObject({
    code: 'not-ours',
    hint: `remove ${folder}, and run this again`,
  });
  expect(snapshot(folder)).toEqual(before);
  rmSync(folder, { recursive: true });
  await box.json(['install', 'game', ...FOR]);
  expect(markOf(copy)).toBe('ours');
});

test("an unfinished build's files are set aside, and come back with uninstall", async () => {
  const { box, folder, copy } = project();
  ownBuild(box, FOLDER, '0.10.0');
  const contents = () =>
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .map((it) => `${it.name} ${it.isFile() && readFileSync(join(it.parentPath, it.name))}`)
      .sort();
  const before = contents();
  await box.json(install());
  expect(markOf(copy)).toBe('ours');
  await box.json(['uninstall', '--all']);
  expect(contents()).toEqual(before);
});

test("somebody's own dylib or manifest is neither replaced nor removed", async () => {
  const { box, folder, copy } = project();
  await box.json(install());
  copyFileSync(dylibs.marked('theirs'), copy);
  expect((await box.failure(['install', 'game', ...FOR])).code).toBe('not-ours');
  expect([markOf(copy), existsSync(join(folder, 'Cargo.toml'))]).toEqual(['theirs', false]);

  rmSync(copy);
  writeFileSync(join(folder, 'Cargo.toml'), emptyCrate('mine', '1.0.0')['Cargo.toml']);
  expect((await box.failure(['install', 'game', ...FOR])).message).toContain('Cargo.toml is not');
  await box.json(['uninstall', RELEASE]);
  expect(readFileSync(join(folder, 'Cargo.toml'), 'utf8')).toContain('mine');
});

test("it waits for the cargo of a build that took no lock of cargo-gpu's", async (context) => {
  requirePrograms(context, 'flock');
  const { box, folder, copy } = project();
  mkdirSync(join(folder, 'target/release'), { recursive: true });
  const holder = spawn('flock', [join(folder, 'target/release/.cargo-lock'), 'cat']);
  context.onTestFinished(() => void holder.stdin.end());
  holder.stdin.write('held');
  await once(holder.stdout, 'data');
  const env = { RGPU_LOCK_TIMEOUT: '0' };
  expect((await box.failure([...install(), ...FOR], { env })).code).toBe('lock-timeout');
  const { output, done } = box.start(['install', 'game']);
  await eventually(() => output.stderr.includes("waiting for cargo-gpu's build"));
  expect(existsSync(copy)).toBe(false);
  holder.stdin.end();
  expect([(await done).status, markOf(copy)]).toEqual([0, 'ours']);
});

test('an install starts over if its backend is removed before the copy is made', async () => {
  const { box, folder } = project(null);
  const { key, path } = (await box.json(install())).backend;
  const args = ['install', 'game', ...FOR, '--no-build', '--json'];
  const lock = { path: box.path('cache/locks', key), purpose: 'uninstalling' };
  const { done } = await withLock(lock, createContext({ env: box.env }), async () => {
    const started = box.start(args);
    await eventually(() => started.output.stderr.includes('waiting for'));
    rmSync(dirname(path), { recursive: true });
    return started;
  });
  expect((await done).stdout).toBe((await box.run(args)).stdout);
  expect(existsSync(folder)).toBe(false);
});

test("uninstall removes cargo-gpu's lock file only while it holds that lock", async (context) => {
  requirePrograms(context, 'strace', 'flock');
  const { box, folder } = project();
  await box.json(install());
  const trace = box.path('trace');
  const under = ['strace', '-f', '-y', '-e', 'trace=close', '-o', trace];
  await box.json(['uninstall', RELEASE], { under });
  const closes = readFileSync(trace, 'utf8').match(/\/lockfile\W.*/g);
  expect([closes?.at(-1), existsSync(folder)]).toEqual([expect.stringContaining('deleted'), false]);
});

test('a flock that fails stops the copy, unless the file system has no locks', async (context) => {
  context.skip(process.platform !== 'linux', 'only Linux needs the program');
  const { box, copy } = project(null);
  await box.json(install());
  const args = ['install', 'game', ...FOR];
  const saying = (text: string, status: number) => {
    writeScript(box.path('bin/flock'), `echo '${text}' >&2; exit ${status}`);
    return { env: { PATH: `${box.path('bin')}:${box.env.PATH}`, RGPU_LOCK_TIMEOUT: '0' } };
  };
  expect((await box.failure(args, saying('ld.so: a warning', 1))).code).toBe('lock-timeout');
  expect((await box.failure(args, saying('flock: 3: I/O error', 65))).hint).toContain('PATH');
  expect(existsSync(copy)).toBe(false);
  await box.json(args, saying('flock: 3: No locks available', 71));
  expect(markOf(copy)).toBe('ours');
});

test("the marker has format 1, and a newer release's copy is left alone", async () => {
  const { box, folder, copy } = project();
  const { key } = (await box.json(install())).backend;
  const marker = JSON.parse(readFileSync(join(folder, 'rgpu-toolchain/copy.json'), 'utf8'));
  const digest = { size: readFileSync(copy).length, sha256: expect.stringMatching(/^\w{64}$/) };
  expect(marker).toEqual({
    format: 1,
    key,
    compiler: expect.any(String),
    channel: CHANNEL,
    holds: digest,
    ours: [digest],
  });
  writeFileSync(join(folder, 'rgpu-toolchain/copy.json'), JSON.stringify({ ...marker, format: 2 }));
  expect((await box.failure(['install', 'game', ...FOR])).code).toBe('not-ours');
});

test('after a kill at any step, cargo-gpu finds a whole copy or none, and the next run succeeds', async (context) => {
  onlyInLongRun(context);
  const { box, folder, copy } = project();
  await box.json([...install(), '--for', 'none']);
  let step = 1;
  for (; ; step++) {
    rmSync(folder, { recursive: true, force: true });
    ownBuild(box, FOLDER, '0.10.0');
    const env = { FAULT_KILL_AT: String(step) };
    if ((await box.run(['install', 'game'], { node: FAULTS, env })).status === 0) break;
    if (existsSync(copy))
      expect(readFileSync(join(folder, 'Cargo.toml'), 'utf8'), `step ${step}`).toContain(
        'supplied',
      );
    await box.json(['install', 'game', ...FOR], { env: { RGPU_LOCK_TIMEOUT: '5' } });
    expect(markOf(copy), `step ${step}`).toBe('ours');
    expect(readdirSync(folder).filter((it) => it.startsWith('.tmp'))).toEqual([]);
  }
  expect(step).toBeGreaterThan(8);
});

test("a user who may not read cargo-gpu's cache can still install and list", async (context) => {
  requirePrograms(context, 'setpriv');
  requireThat(context, process.getuid?.() === 0, 'needs root, to become another user');
  const { box } = project();
  ownBuild(box, FOLDER, RELEASE, dylibs.marked('theirs'));
  chmodSync(box.path('user'), 0);
  // The CLI still runs as root, but without root's right to ignore file permissions.
  const under = ['setpriv', '--bounding-set=-dac_override,-dac_read_search'];
  expect((await box.failure(['install', 'game', '--no-build'], { under })).code).toBe(
    'no-prebuilt',
  );
  const { status, stderr } = await box.run(install(), { under });
  expect([status, stderr]).toEqual([0, expect.stringContaining('access was refused')]);
  expect((await box.json(['list'], { under })).entries).toHaveLength(1);
});
