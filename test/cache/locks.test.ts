import { readdirSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { processState } from '../../src/support/process-table';
import { BACKEND_FILE, sandbox } from '../support/sandbox';
import {
  FAULTS,
  RELEASE_FLAGS,
  eventually,
  gate,
  isWindows,
  markOf,
  sysrootCopyIn,
} from '../support/scenes';
import { emptyCrate } from '../support/stand-in';

const INSTALL = ['install', ...RELEASE_FLAGS, '--json'];

beforeEach(({ skip }) => skip(isWindows, 'needs POSIX signals'));

/** Starts an install, and returns once it has taken the lock and is in the middle of its build. */
async function holder() {
  const box = sandbox();
  const build = gate(box);
  box.publish({ buildScript: build.buildScript });
  const first = box.start(INSTALL);
  await build.reached();
  return { box, build, first, locks: () => readdirSync(join(box.home, 'locks')) };
}

async function expectSound(box, ...runs) {
  for (const { done } of runs) expect(await done).toMatchObject({ status: 0 });
  expect((await box.json(['verify'])).entries).toHaveLength(1);
  expect(markOf((await box.json(['which', ...RELEASE_FLAGS])).backend.sysrootPath)).toBe('0.99.0');
}

test('eight cold installs make one build, and those that wait name the holder', async () => {
  const { box, build, first } = await holder();
  const others = Array.from({ length: 7 }, () => box.start(INSTALL));
  const waiting = new RegExp(
    `waiting for process ${first.child.pid} on .*installing Rust-GPU 0\\.99\\.0`,
  );
  await eventually(() => others.every(({ output }) => waiting.test(output.stderr)));
  build.open();
  await expectSound(box, first, ...others);
  expect(build.pids()).toHaveLength(1);
});

test('a killed holder is replaced at once by one of many, and its orphan does no harm', async () => {
  const { box, build, first } = await holder();
  // The lock goes stale only after a day, so the others get it only by noticing the holder's death.
  const others = Array.from({ length: 6 }, () =>
    box.start(INSTALL, { env: { RGPU_LOCK_STALE: '86400' } }),
  );
  await eventually(() => others.every(({ output }) => output.stderr.includes('waiting for')));
  first.child.kill('SIGKILL');
  await build.reached(2);
  expect(processState(build.pids()[0])).not.toBeNull();
  build.open();
  await expectSound(box, ...others);
  expect(build.pids()).toHaveLength(2);
});

test("a holder that wakes after being replaced goes on, and leaves its successor's lock", async () => {
  const { box, build, first, locks } = await holder();
  first.child.kill('SIGSTOP');
  const second = box.start(INSTALL, { env: { RGPU_LOCK_STALE: '1.5' } });
  await build.reached(2);
  second.child.kill('SIGSTOP');
  first.child.kill('SIGCONT');
  build.open();
  expect(await first.done).toMatchObject({ status: 0 });
  expect(readdirSync(join(box.home, 'locks', locks()[0]))).toEqual([
    expect.stringContaining(`-${second.child.pid}-`),
  ]);
  second.child.kill('SIGCONT');
  await expectSound(box, second);
  expect(locks()).toEqual([]);
});

test('the result is sound even when several hold the lock at once', async () => {
  const { box, build, first } = await holder();
  const all = [first];
  for (const count of [2, 3]) {
    rmSync(join(box.home, 'locks'), { recursive: true });
    all.push(box.start(INSTALL));
    await build.reached(count);
  }
  build.open();
  await expectSound(box, ...all);
});

test('a lock from another machine is taken over once it has been silent', async () => {
  const { box, build, first, locks } = await holder();
  const [key] = locks();
  first.child.kill('SIGTERM');
  await first.done;
  build.open();
  box.write({ [`cache/locks/${key}/abcdef-1-1-x`]: 'process 1 on elsewhere (installing)' });
  const env = { RGPU_LOCK_TIMEOUT: '0.2', RGPU_LOCK_STALE: '86400' };
  expect(await box.failure(INSTALL, { env })).toMatchObject({
    code: 'lock-timeout',
    message: expect.stringContaining('process 1 on elsewhere'),
  });
  await expectSound(box, box.start(INSTALL, { env: { RGPU_LOCK_STALE: '0.1' } }));
});

test("with no /proc, a dead holder's reused id keeps a lock only until a long silence or a boot", async () => {
  const box = sandbox();
  const options = (more = {}) => ({
    node: FAULTS,
    env: { FAULT_NO_PROC: '1', FAULT_UPTIME: '9999', ...more },
  });
  const args = [...INSTALL, '--from-file', box.standInDylib()];
  const lock = join(sysrootCopyIn(box.toolchain), '..', '.rgpu-toolchain.lock');
  const copiesToSysroot = async (silentSeconds: number, more = {}) => {
    rmSync(join(lock, '..'), { recursive: true, force: true });
    const dying = box.start(args, options({ FAULT_STOP_AT: '.rgpu-toolchain.json' }));
    await eventually(() => dying.output.stderr.includes('suspended'));
    dying.child.kill('SIGKILL');
    await dying.done;
    const [owner] = readdirSync(lock);
    renameSync(
      join(lock, owner),
      join(lock, owner.replace(`-${dying.child.pid}-`, `-${process.pid}-`)),
    );
    const then = Date.now() / 1000 - silentSeconds;
    utimesSync(lock, then, then);
    return (await box.json(args, options(more))).backend.sysrootPath !== null;
  };
  expect(await copiesToSysroot(60)).toBe(false);
  expect(await copiesToSysroot(60, { FAULT_UPTIME: '30' })).toBe(true);
  expect(await copiesToSysroot(700)).toBe(true);
});

test('a virus scanner that refuses each change once costs neither a lock nor what was compiled', async () => {
  const box = sandbox();
  const runs = gate(box);
  runs.open();
  const slow = { ...emptyCrate('slow', '1.0.0'), 'build.rs': `fn main() { ${runs.buildScript} }` };
  box.publishCrate('slow', '1.0.0', slow);
  const scanned = { node: FAULTS, env: { FAULT_SCANNER: '1' } };
  for (const version of ['0.99.0', '0.99.1']) {
    box.publish({ version, dependencies: 'slow = "1"', lockfile: false });
    const { backend } = await box.json(['install', '--rust-gpu', version], scanned);
    expect(markOf(backend.sysrootPath)).toBe(version);
  }
  await box.json(['pack', ...RELEASE_FLAGS, '--out', 'registry'], scanned);
  expect([runs.pids().length, readdirSync(join(box.home, 'locks'))]).toEqual([1, []]);
});

test.for([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('%s ends the children and releases the lock', async ([signal, status]) => {
  const { box, build, first, locks } = await holder();
  first.child.kill(signal);
  expect(await first.done).toMatchObject({
    status,
    stdout: expect.stringContaining('"cancelled"'),
  });
  await eventually(() => processState(build.pids()[0]) === null);
  expect([locks(), box.entries(), readdirSync(join(box.home, 'tmp'))]).toEqual([[], [], []]);
});

test('prune takes nothing from a running install', async () => {
  const { box, build, first } = await holder();
  expect((await box.json(['prune', '--max-size', '0'])).removed).toEqual([]);
  build.open();
  await expectSound(box, first);
});

/**
 * Starts an install, and suspends it just before it renames something onto a path that ends in
 * `text`. Returns a function that resumes it.
 */
async function suspendedAt(box, text: string) {
  const args = [...INSTALL, '--from-file', box.standInDylib('first')];
  const run = box.start(args, { node: FAULTS, env: { FAULT_STOP_AT: text } });
  onTestFinished(() => void run.child.kill('SIGKILL'));
  await eventually(() => run.output.stderr.includes('suspended'));
  return () => eventually(() => !run.child.kill('SIGCONT')).then(() => run.done);
}

test('prune does not remove a backend that is being copied to the sysroot', async () => {
  const box = sandbox();
  const resume = await suspendedAt(box, '.rgpu-toolchain.json');
  await box.json(['prune', '--max-size', '0']);
  expect(box.entries()).toHaveLength(1);
  expect(markOf(JSON.parse((await resume()).stdout).backend.sysrootPath)).toBe('first');
});

test('a suspended writer of the sysroot copy delays nobody, and the copy stays ours', async () => {
  const box = sandbox();
  const resume = await suspendedAt(box, BACKEND_FILE);
  const other = ['install', '--rust-gpu', '0.99.1', '--from-file', box.standInDylib('second')];
  const { status, stderr } = await box.run(other, { env: { RGPU_LOCK_STALE: '0.2' } });
  expect([status, stderr]).toEqual([0, expect.stringMatching(/left the sysroot alone: .*process/)]);
  await resume();
  expect(markOf((await box.json(other)).backend.sysrootPath)).toBe('second');
});
