// cargo-gpu and cargo lock files through the system: flock on Unix, LockFileEx on Windows. Node has
// no call for either, but on some systems opening a file can lock it.
import { type FileHandle, constants, open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Context, detail, step, throwIfCancelled } from '../../support/context';
import { findProgram } from '../../support/environment';
import { hasCode } from '../../support/errors';
import { gaveUpWaiting, lockTimeout } from '../../support/lock';
import { platform } from '../../support/platform';
import { run } from '../../support/process';
import { isFile, statOf } from '../../support/read';
import { makeFolder } from '../../support/write';

export const LOCK_FILE = 'lockfile';
const POLL_MS = 250;

/** The lock belongs to the open file, so it lasts from the end of `flock` until we close that. */
async function lockOpenFile({ fd }: FileHandle, context: Context): Promise<boolean> {
  const program = findProgram('flock', context.env);
  if (program === null) {
    detail(context, "there is no flock program, so cargo-gpu's lock is not taken");
    return true;
  }
  const command = { program, args: ['-n', '3'], env: context.env, descriptor: fd };
  const { status, stderr } = await run(command, context);
  // With a message, the file system has no locks, and cargo-gpu holds none either.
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
    // `uninstall` removes the file with its folder.
    isHeld = isLocked && (await file.stat()).ino === statOf(path)?.ino;
    return isHeld ? file : null;
  } finally {
    if (!isHeld) await file.close();
  }
}

async function waitForLock(path: string, folder: string, context: Context): Promise<FileHandle> {
  const holder = `cargo-gpu's build in ${folder}`;
  const start = performance.now();
  for (let attempt = 0; ; attempt++) {
    throwIfCancelled(context);
    const file = await tryLock(path, context);
    if (file) return file;
    const waited = performance.now() - start;
    if (waited >= lockTimeout(context)) throw gaveUpWaiting(holder, waited);
    if (attempt === 0) step(context, `waiting for ${holder}`);
    await sleep(POLL_MS);
  }
}

/** Runs `work` while cargo-gpu builds nothing in `folder`. */
export async function withCargoGpuLock<T>(
  folder: string,
  context: Context,
  work: () => Promise<T>,
): Promise<T> {
  const file = await waitForLock(join(folder, LOCK_FILE), folder, context);
  try {
    // 0.10.0-alpha.1 and --rebuild-codegen take no lock, but the cargo that they start does.
    const cargos = join(folder, 'target', 'release', '.cargo-lock');
    if (isFile(cargos)) await (await waitForLock(cargos, folder, context)).close();
    return await work();
  } finally {
    await file.close();
  }
}
