// Takes the kind of file lock that cargo and cargo-gpu use: flock on Unix, LockFileEx on Windows.
// Node has neither call. On macOS and Windows a flag makes `open` lock the file, and on Linux we
// run the program `flock`. Locks that only rgpu-toolchain's own processes share are in lock.ts.
import { type FileHandle, constants, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Context, detail, step, throwIfCancelled } from './context';
import { findProgram } from './environment';
import { RgpuError, excerpt, hasCode } from './errors';
import { gaveUpWaiting, lockTimeout } from './lock';
import { platform } from './platform';
import { run } from './process';
import { statOf } from './read';
import { makeFolder } from './write';

const POLL_MS = 250;
/** What `flock` says on a file system without locks, where nobody else can hold one either. */
const NO_LOCKS = /No locks available|not supported|not implemented/i;

/**
 * Locks an open file with the program `flock`, and returns false only if someone else holds the
 * lock. The program inherits our file descriptor as its descriptor 3 and locks that, so the lock
 * outlives the program, and lasts until we close the file.
 */
async function lockOpenFile({ fd }: FileHandle, path: string, context: Context): Promise<boolean> {
  const program = findProgram('flock', context.env);
  if (program === null) {
    detail(context, "there is no flock program, so cargo-gpu's lock is not taken");
    return true;
  }
  const command = {
    program,
    args: ['-n', '3'],
    env: { ...context.env, LC_ALL: 'C' },
    descriptor: fd,
  };
  const { status, stderr } = await run(command, context);
  if (status === 0) return true;
  // `flock` exits with status 1 and no message of its own if the lock is held. The system's loader
  // may still have printed a warning.
  if (status === 1 && !/^flock: /m.test(stderr)) return false;
  if (NO_LOCKS.test(stderr)) {
    detail(context, "the file system has no locks, so cargo-gpu's lock is not taken");
    return true;
  }
  const message = `${program} could not lock ${path}\n${excerpt(stderr)}`.trimEnd();
  throw new RgpuError('io', message, 'repair that program, or take it off PATH');
}

async function tryLock(path: string, context: Context): Promise<FileHandle | null> {
  makeFolder(dirname(path));
  const flags = constants.O_RDWR | constants.O_CREAT | (platform.lockingOpenFlags ?? 0);
  const file = await open(path, flags).catch((error) => {
    if (hasCode(error, 'EAGAIN', 'EBUSY', 'ENOENT')) return null;
    throw error;
  });
  if (file === null) return null;
  let isHeld = false;
  try {
    const isLocked =
      platform.lockingOpenFlags !== null || (await lockOpenFile(file, path, context));
    // The file may have been removed or replaced since we opened it. A lock on the removed file
    // would keep nobody out, so we check that `path` still names the file that we locked.
    isHeld = isLocked && (await file.stat()).ino === statOf(path)?.ino;
    return isHeld ? file : null;
  } finally {
    if (!isHeld) await file.close();
  }
}

/**
 * Waits for the lock on `path` and takes it, creating the file if need be. `holder` says, for
 * messages, who is likely to be holding the lock.
 */
export async function takeFileLock(
  path: string,
  holder: string,
  context: Context,
): Promise<AsyncDisposable> {
  const start = performance.now();
  for (let attempt = 0; ; attempt++) {
    throwIfCancelled(context);
    const file = await tryLock(path, context);
    if (file) return { [Symbol.asyncDispose]: () => file.close() };
    const waited = performance.now() - start;
    if (waited >= lockTimeout(context)) throw gaveUpWaiting(holder, waited);
    if (attempt === 0) step(context, `waiting for ${holder}`);
    await sleep(POLL_MS);
  }
}
