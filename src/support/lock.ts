// A lock is a folder that holds one file named after its owner. proper-lockfile keeps the folder's
// time fresh and releases it at exit. Its own takeover lets several contenders win, so we give it
// a file system in which a lock can only be removed by naming its owner, and do the takeover here.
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
  /** The lock's own path; its parent is made when missing. */
  path: string;
  /** What the holder is doing, as waiters will see it: "installing Rust-GPU 0.9.0". */
  purpose: string;
  /** For work that two must never do at once: a suspended holder keeps the lock. */
  exclusive?: boolean;
  /** With `exclusive`, for work that can be left undone: gives up on a suspended holder. */
  optional?: boolean;
  /** For work that makes room: it goes on when the disk is too full for a lock that nobody holds. */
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

/** Like `withLock`, but gives null in place of waiting for a live holder. */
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

/** Removes the lock only if `owner` still holds it: a successor's file keeps the folder. */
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

function abandonedOwner(request: LockRequest, context: Context): string | undefined {
  const [owner] = listFolder(request.path);
  if (owner === undefined) return undefined;
  const liveness = livenessOf(owner, request.path);
  if (liveness === 'dead') return owner;
  if (liveness === 'alive' && request.exclusive) return undefined;
  return isSilent(request.path, context) ? owner : undefined;
}

function isSilent(path: string, context: Context): boolean {
  // Either way round, because a restored cache can carry times from the future.
  const silence = Math.abs(Date.now() - (statOf(path)?.mtimeMs ?? Date.now()));
  return silence > milliseconds(context, 'RGPU_LOCK_STALE', DEFAULT_STALE_SECONDS);
}

function describeHolder(path: string): string {
  const [owner] = listFolder(path);
  return (owner && readText(join(path, owner))) || 'another process';
}

/** In milliseconds. */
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
    if (waited >= timeout || (request.optional && isSilent(request.path, context)))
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
      // The work goes on: what it commits is safe without the lock.
      onCompromised: () => detail(context, `lost the lock ${request.path}`),
    });
    return () => release().catch(unlock);
  } catch (error) {
    // ENOENT: the lock was taken from us before its first refresh.
    if (hasCode(error, 'ELOCKED', 'ENOENT')) return null;
    if (request.freesSpace && isDiskFull(error)) return () => Promise.resolve();
    throw error;
  }
}

/** By rename, so that the lock never exists without its owner's name. */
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
