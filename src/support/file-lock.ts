// Takes the kind of lock that cargo and cargo-gpu use: flock on Unix, LockFileEx on Windows. Node has
// no call for either. On macOS and Windows a flag makes `open` lock the file, and on Linux we run the
// program `flock`. Our own locks, which need no such help, are in lock.ts.
import { type FileHandle, constants, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Context, detail, step, throwIfCancelled } from './context';
import { findProgram } from './environment';
import { hasCode } from './errors';
import { gaveUpWaiting, lockTimeout } from './lock';
import { platform } from './platform';
import { run } from './process';
import { statOf } from './read';
import { makeFolder } from './write';

const POLL_MS = 250;

/**
 * Returns false if someone else holds the lock. `flock` inherits our open file and locks that, so
 * the lock outlives the program, and lasts until we close the file.
 */
async function lockOpenFile({ fd }: FileHandle, context: Context): Promise<boolean> {
  const program = findProgram('flock', context.env);
  if (program === null) {
    detail(context, "there is no flock program, so cargo-gpu's lock is not taken");
    return true;
  }
  const command = { program, args: ['-n', '3'], env: context.env, descriptor: fd };
  const { status, stderr } = await run(command, context);
  // A busy lock gives status 1 and no message. Any other failure means that the file system has no
  // locks, so nobody else can hold one either.
  return status !== 1 || stderr !== '';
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
    const isLocked = platform.lockingOpenFlags !== null || (await lockOpenFile(file, context));
    // Someone may have removed the file since we opened it, and a lock on that one excludes nobody.
    isHeld = isLocked && (await file.stat()).ino === statOf(path)?.ino;
    return isHeld ? file : null;
  } finally {
    if (!isHeld) await file.close();
  }
}

/** Waits for the lock, creating its file if need be. `holder` names who may have it, for messages. */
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
