// A lease is a file that tells the commands `prune` and `uninstall` that a running command uses a
// cached backend, SPIRV-Tools library or naga checker. Leasing and removing both happen under the
// lock of what is leased, so a command either gets its lease before the removal, or finds out that
// the files are gone.
import { hostname } from 'node:os';
import * as v from 'valibot';
import type { Context } from '../support/context';
import { isDenied, isDiskFull } from '../support/errors';
import { takeLock } from '../support/lock';
import { isAbandoned, keepFresh, newOwnerId, pidOf } from '../support/owner';
import { readJson } from '../support/read';
import { remove, writeAtomically } from '../support/write';
import { type CachedChecker, readChecker } from './checker';
import { type CachedBackend, findEntry } from './entry';
import { area, listArea, lockPath } from './layout';
import { type SpirvToolsLib, findLibrary } from './library';

const LEASE_FORMAT = 1;
/** This schema ignores the file's `format` field, so that a later release's leases count too. */
const LEASE_FILE = v.object({ key: v.string(), holder: v.optional(v.string(), 'another process') });

export interface Lease {
  path: string;
  /** Null when the file is damaged. */
  content: v.InferOutput<typeof LEASE_FILE> | null;
  /** False once the process that took the lease has died. */
  isLive: boolean;
}

type Leasable = CachedBackend | SpirvToolsLib | CachedChecker;

/** False if another command has removed or replaced `leased` since the caller found it. */
export function isStillCached(leased: Leasable, home: string): boolean {
  if ('program' in leased) return readChecker(home, leased.key) !== null;
  if (!('digest' in leased)) return findLibrary(home, leased.receipt) !== null;
  return findEntry(home, leased.receipt)?.digest.sha256 === leased.digest.sha256;
}

/**
 * Takes a lease, which lasts until the result is disposed of. Returns null if another command has
 * removed or replaced `leased` since the caller found it in the cache.
 */
export async function takeLease(
  leased: Leasable,
  purpose: string,
  context: Context,
): Promise<AsyncDisposable | null> {
  const owner = newOwnerId();
  const path = area(context.home, 'leases', owner);
  const holder = `process ${pidOf(owner)} on ${hostname()} (${purpose})`;
  try {
    await using _lock = await takeLock(
      { path: lockPath(context.home, leased.key), purpose },
      context,
    );
    if (!isStillCached(leased, context.home)) return null;
    await writeAtomically(path, JSON.stringify({ format: LEASE_FORMAT, key: leased.key, holder }));
    const stop = keepFresh(path);
    return {
      async [Symbol.asyncDispose]() {
        stop();
        await remove(path).catch(() => undefined);
      },
    };
  } catch (error) {
    // A read-only or full cache must stay usable, so the command goes on without a lease.
    if (isDenied(error) || isDiskFull(error))
      return { [Symbol.asyncDispose]: () => Promise.resolve() };
    throw error;
  }
}

export function listLeases(home: string): Lease[] {
  return listArea(home, 'leases').map((owner) => {
    const path = area(home, 'leases', owner);
    return { path, content: readJson(path, LEASE_FILE), isLive: !isAbandoned(path, owner, path) };
  });
}

/** Describes a process that is using the backend or library with this key. Null when none is. */
export function leaseHolder(home: string, key: string): string | null {
  const lease = listLeases(home).find(({ isLive, content }) => isLive && content?.key === key);
  return lease?.content?.holder ?? null;
}
