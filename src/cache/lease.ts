// A lease tells `prune` and `uninstall` that a running command uses an entry or a library. Both
// sides act under its lock, so it is either leased in time or seen to be gone.
import { hostname } from 'node:os';
import type { Context } from '../support/context';
import { isDenied, isDiskFull } from '../support/errors';
import { takeLock } from '../support/lock';
import { isAbandoned, keepFresh, newOwnerId, pidOf } from '../support/owner';
import { readRecord } from '../support/read';
import { remove, writeAtomically } from '../support/write';
import { type CachedBackend, findEntry } from './entry';
import { area, listArea, lockPath } from './layout';
import { type SpirvToolsLib, findLibrary } from './library';

export interface Lease {
  path: string;
  key: string;
  holder: string;
  isLive: boolean;
}

function isUnchanged(leased: CachedBackend | SpirvToolsLib, home: string): boolean {
  if (!('digest' in leased)) return findLibrary(home, leased.receipt) !== null;
  return findEntry(home, leased.receipt)?.digest.sha256 === leased.digest.sha256;
}

/** Null if it has gone since it was found. */
export async function takeLease(
  entry: CachedBackend | SpirvToolsLib,
  purpose: string,
  context: Context,
): Promise<AsyncDisposable | null> {
  const owner = newOwnerId();
  const path = area(context.home, 'leases', owner);
  const holder = `process ${pidOf(owner)} on ${hostname()} (${purpose})`;
  try {
    await using _lock = await takeLock(
      { path: lockPath(context.home, entry.key), purpose },
      context,
    );
    if (!isUnchanged(entry, context.home)) return null;
    await writeAtomically(path, JSON.stringify({ format: 1, key: entry.key, holder }));
    const stop = keepFresh(path);
    return {
      async [Symbol.asyncDispose]() {
        stop();
        await remove(path).catch(() => undefined);
      },
    };
  } catch (error) {
    // Using a cache must not need the right, or the room, to write to it.
    if (isDenied(error) || isDiskFull(error))
      return { [Symbol.asyncDispose]: () => Promise.resolve() };
    throw error;
  }
}

export function listLeases(home: string): Lease[] {
  return listArea(home, 'leases').map((owner) => {
    const path = area(home, 'leases', owner);
    const { key, holder } = readRecord(path) ?? {};
    const isLive = !isAbandoned(path, owner, path);
    return { path, key: String(key), holder: String(holder), isLive };
  });
}

/** Who is using the entry, if anyone. */
export function leaseHolder(home: string, key: string): string | null {
  return listLeases(home).find((lease) => lease.isLive && lease.key === key)?.holder ?? null;
}
