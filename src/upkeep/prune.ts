import { knownFacts } from '../backend/source/read-pin';
import { discardFolder } from '../cache/commit';
import { dependencyFolder, dependencyKeys, backendKeyOf, lastUsed } from '../cache/dependencies';
import type { CachedBackend } from '../cache/entry';
import { lockPath } from '../cache/layout';
import { leaseHolder } from '../cache/lease';
import { isFixedChannel, satisfiesPin } from '../model/compiler';
import type { Request } from '../model/request';
import { type Context, step } from '../support/context';
import { hasCode } from '../support/errors';
import { isHeld, withLockIfFree } from '../support/lock';
import { statOf } from '../support/read';
import { findRustupToolchain } from '../toolchain/locate';
import {
  type Item,
  type Removal,
  diskUsage,
  installedAt,
  itemSize,
  listItems,
  listLibraries,
  readItem,
  removeItem,
  toolchainFinder,
} from './inventory';
import { findLeftovers } from './leftovers';

export interface PruneLimits {
  dryRun: boolean;
  /** Entries that were installed before this time go, too. */
  cutoff: number;
  /** And the oldest, until the rest take at most this many bytes. */
  maxSize: number;
}

export interface Pruned {
  dryRun: boolean;
  removed: Removal[];
  /** In bytes. */
  freed: number;
}

/** Whether rustup can fetch the entry's compiler again, as it will after a cache was restored. */
function awaitsToolchain({ receipt }: CachedBackend, context: Context): boolean {
  const { source, compiler, toolchain } = receipt;
  const pin = source.kind === 'path' ? null : knownFacts(source, context)?.pin;
  const channel =
    pin && satisfiesPin({ ...toolchain, compiler }, pin) ? pin.channel : toolchain.name;
  // One that is installed under that name has turned out to be another compiler.
  return channel !== null && isFixedChannel(channel) && !findRustupToolchain(channel, context);
}

export async function pruneCache(
  { dryRun, cutoff, maxSize }: PruneLimits,
  request: Request,
  context: Context,
): Promise<Pruned> {
  // Libraries last, since they are small and spare every later build its C++.
  const items = [listItems, listLibraries].flatMap((list) =>
    list(context.home).sort((a, b) => installedAt(a) - installedAt(b)),
  );
  const toolchainsOf = toolchainFinder(request, context);
  const removed: Removal[] = [];

  for (const { path, reason, clear } of findLeftovers(items, context)) {
    const size = diskUsage(path);
    try {
      if (!dryRun) await clear();
      removed.push({ path, key: null, size, reason });
    } catch (error) {
      // A dead run's cargo may still be writing there.
      if (!hasCode(error, 'ENOTEMPTY', 'EBUSY')) throw error;
    }
  }

  const tryRemove = async (item: Item, reason: string): Promise<boolean> => {
    const { key, folder, entry } = item;
    const size = itemSize(item, context);
    const lock = {
      path: lockPath(context.home, key),
      purpose: `pruning ${key}`,
      exclusive: true,
      freesSpace: true,
    };
    const attempt = async (): Promise<boolean> => {
      const now = readItem(context.home, folder, key);
      const isUnchanged =
        statOf(folder) && now.isWhole === item.isWhole && installedAt(now) === installedAt(item);
      if (!isUnchanged || leaseHolder(context.home, key) !== null) return false;
      if (!dryRun) await removeItem(item, entry ? toolchainsOf(entry) : [], context);
      return true;
    };
    const isRemoved = dryRun
      ? !isHeld(lock.path, context) && (await attempt())
      : await withLockIfFree(lock, context, attempt);
    if (isRemoved) removed.push({ path: folder, key, size, reason });
    else if (statOf(folder)) step(context, `keeping ${key}, which is in use`);
    return isRemoved === true;
  };

  const kept: Item[] = [];
  for (const item of items) {
    const reason = !item.isWhole
      ? 'damaged'
      : item.entry && toolchainsOf(item.entry).length === 0 && !awaitsToolchain(item.entry, context)
        ? 'its toolchain is gone'
        : installedAt(item) < cutoff
          ? 'too old'
          : null;
    if (reason === null || !(await tryRemove(item, reason))) kept.push(item);
  }
  const sizes = new Map(kept.map((item) => [item.key, itemSize(item, context)]));
  const total = (): number => [...sizes.values()].reduce((sum, size) => sum + size, 0);
  // Dependencies first, since they take seconds to compile again and a backend minutes.
  for (const key of dependencyKeys(context.home).reverse()) {
    const [path, entrySize] = [dependencyFolder(context.home, key), sizes.get(backendKeyOf(key))];
    const reason =
      lastUsed(context.home, key) < cutoff
        ? 'too old'
        : total() > maxSize
          ? 'over the size limit'
          : null;
    if (reason === null || entrySize === undefined || removed.some((it) => it.path === path))
      continue;
    const size = diskUsage(path);
    if (!dryRun) await discardFolder(path);
    removed.push({ path, key: null, size, reason });
    sizes.set(backendKeyOf(key), entrySize - size);
  }
  for (const item of kept) {
    if (total() > maxSize && (await tryRemove(item, 'over the size limit'))) sizes.delete(item.key);
  }
  return { dryRun, removed, freed: removed.reduce((sum, { size }) => sum + size, 0) };
}
