// Locks between processes. A lock is a folder that contains one file, whose name is the id of the
// process that holds the lock (its owner).
//
// We use the proper-lockfile package to refresh the folder's modification time while the lock is
// held, and to release the lock at exit. We do not let it take over stale locks, because several
// waiters could then win at once. This file does takeovers itself, and gives the package file
// operations that remove a lock only if the expected owner still holds it.
import * as fs from 'node:fs';
import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { lock } from 'proper-lockfile';
import { type Context, detail, step, throwIfCancelled } from './context';
import { RgpuError, hasCode, isDiskFull } from './errors';
import { livenessOf, newOwnerId, pidOf } from './owner';
import { listFolder, readText, statOf } from './read';
import { changePatiently, makeFolder, renamePatientlySync, temporaryIn } from './write';

const DEFAULT_TIMEOUT_SECONDS = 4 * 3600;
const DEFAULT_STALE_SECONDS = 20;
const POLL_MS = 100;
const QUIET_WAIT_MS = 300;

export interface LockRequest {
  /** The path of the lock's folder. Its parent is created if it is missing. */
  path: string;
  /** What the holder is doing, which is shown to waiters: "installing Rust-GPU 0.9.0". */
  purpose: string;
  /**
   * Set this for work that must never run twice at once. A holder that is alive on this machine
   * then keeps the lock even while it is suspended. Without this, a waiter takes the lock over once
   * the holder has stopped refreshing the lock's modification time.
   */
  exclusive?: boolean;
  /**
   * Set this together with `exclusive` for work that may be skipped. Taking the lock then throws
   * `lock-timeout` if the holder is suspended, instead of waiting for it to continue.
   */
  optional?: boolean;
  /**
   * Set this for work that frees disk space. If the disk is too full to create the lock, the work
   * then runs without it.
   */
  freesSpace?: boolean;
}

type Release = () => Promise<void>;

export async function takeLock(request: LockRequest, context: Context): Promise<AsyncDisposable> {
  return { [Symbol.asyncDispose]: await waitForLock(request, context) };
}

export async function withLock<T>(
  request: LockRequest,
  context: Context,
  work: () => Promise<T>,
): Promise<T> {
  await using _lock = await takeLock(request, context);
  return await work();
}

/** Like `withLock`, but returns null instead of waiting if a live process holds the lock. */
export async function withLockIfFree<T>(
  request: LockRequest,
  context: Context,
  work: () => Promise<T>,
): Promise<T | null> {
  if (!isHeld(request.path, context)) breakLock(request.path, abandonedOwner(request, context));
  const release = await tryLock(request, context);
  if (!release) return null;
  try {
    return await work();
  } finally {
    await release();
  }
}

export function isHeld(path: string, context: Context): boolean {
  const request = { path, purpose: '', exclusive: true };
  return listFolder(path).length > 0 && abandonedOwner(request, context) === undefined;
}

/**
 * Removes the lock only if `owner` still holds it. If another process has taken it since, that
 * process's file is in the folder, so `rmdir` fails.
 */
function breakLock(path: string, owner: string | undefined): void {
  try {
    changePatiently(() => {
      if (owner !== undefined) fs.rmSync(join(path, owner), { recursive: true, force: true });
      fs.rmdirSync(path);
    });
  } catch (error) {
    if (!hasCode(error, 'ENOENT', 'ENOTEMPTY', 'EEXIST', 'EBUSY')) throw error;
  }
}

function milliseconds(context: Context, variable: string, fallbackSeconds: number): number {
  const text = context.env[variable];
  const seconds = text ? Number(text) : fallbackSeconds;
  if (seconds >= 0) return seconds * 1000;
  throw new RgpuError('usage', `${variable} is "${text}"`, 'set it to a number of seconds');
}

/** Returns the id of the lock's owner if the lock may be taken from it, and undefined otherwise. */
function abandonedOwner(request: LockRequest, context: Context): string | undefined {
  const [owner] = listFolder(request.path);
  if (owner === undefined) return undefined;
  const liveness = livenessOf(owner, request.path);
  if (liveness === 'dead') return owner;
  if (liveness === 'alive' && request.exclusive) return undefined;
  return isStale(request.path, context) ? owner : undefined;
}

/** Whether the holder has stopped refreshing the lock's modification time. */
function isStale(path: string, context: Context): boolean {
  // A time in the future counts as stale too, because a restored CI cache can have such times.
  const age = Math.abs(Date.now() - (statOf(path)?.mtimeMs ?? Date.now()));
  return age > milliseconds(context, 'RGPU_LOCK_STALE', DEFAULT_STALE_SECONDS);
}

function describeHolder(path: string): string {
  const [owner] = listFolder(path);
  return (owner && readText(join(path, owner))) || 'another process';
}

/** Returns how long to wait for a lock, in milliseconds. */
export function lockTimeout(context: Context): number {
  return milliseconds(context, 'RGPU_LOCK_TIMEOUT', DEFAULT_TIMEOUT_SECONDS);
}

export function gaveUpWaiting(holder: string, waitedMs: number): RgpuError {
  const message = `gave up waiting for ${holder} after ${Math.round(waitedMs / 1000)} s`;
  const hint = 'end that process, or wait longer by setting RGPU_LOCK_TIMEOUT (seconds)';
  return new RgpuError('lock-timeout', message, hint);
}

async function waitForLock(request: LockRequest, context: Context): Promise<Release> {
  const timeout = lockTimeout(context);
  const start = performance.now();
  let announced: string | undefined;
  for (;;) {
    throwIfCancelled(context);
    const abandoned = abandonedOwner(request, context);
    if (abandoned !== undefined) detail(context, `taking over the lock ${request.path}`);
    breakLock(request.path, abandoned);
    const release = await tryLock(request, context);
    if (release) return release;

    const holder = describeHolder(request.path);
    const waited = performance.now() - start;
    if (waited >= timeout || (request.optional && isStale(request.path, context)))
      throw gaveUpWaiting(holder, waited);
    if (holder !== announced && (announced === undefined || waited >= QUIET_WAIT_MS)) {
      step(context, `waiting for ${holder}`);
      announced = holder;
    }
    await sleep(POLL_MS);
  }
}

async function tryLock(request: LockRequest, context: Context): Promise<Release | null> {
  if (listFolder(request.path).length > 0) return null;
  const owner = newOwnerId();
  const description = `process ${pidOf(owner)} on ${hostname()} (${request.purpose})`;
  const unlock = (): void => breakLock(request.path, owner);
  const asCallback = (act: () => void) => (_: string, done: (error?: unknown) => void) => {
    try {
      act();
    } catch (error) {
      return done(error);
    }
    done();
  };
  try {
    const release = await lock(request.path, {
      lockfilePath: request.path,
      realpath: false,
      stale: Number.MAX_SAFE_INTEGER,
      update: 1000,
      fs: {
        ...fs,
        mkdir: asCallback(() => createLock(request.path, owner, description)),
        rmdir: asCallback(unlock),
        rmdirSync: unlock,
      },
      // Losing the lock to another process does not stop the work. That is safe because work under
      // these locks puts its result in place with an atomic rename.
      onCompromised: () => detail(context, `lost the lock ${request.path}`),
    });
    return () => release().catch(unlock);
  } catch (error) {
    // ENOENT means that another process took the lock from us before we first refreshed it.
    if (hasCode(error, 'ELOCKED', 'ENOENT')) return null;
    if (request.freesSpace && isDiskFull(error)) return () => Promise.resolve();
    throw error;
  }
}

/** Creates the lock by renaming a prepared folder, so that it always contains its owner's name. */
function createLock(path: string, owner: string, description: string): void {
  const staged = temporaryIn(dirname(path));
  try {
    makeFolder(staged);
    fs.writeFileSync(join(staged, owner), description);
    renamePatientlySync(staged, path);
  } catch (error) {
    const isTaken = hasCode(error, 'ENOTEMPTY', 'EEXIST') || statOf(path) !== null;
    if (statOf(staged)) changePatiently(() => fs.rmSync(staged, { recursive: true, force: true }));
    throw isTaken ? Object.assign(new Error(`${path} is locked`), { code: 'ELOCKED' }) : error;
  }
}
