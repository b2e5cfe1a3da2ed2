// The command `prune`: removes what the cache cannot use, and then what exceeds the user's limits
// on age and size. An item is a cached backend or a cached build of SPIRV-Tools. `STORES` describes
// each kind of thing that the cache holds.
import { knownFacts } from '../backend/source/read-pin';
import { discardFolder } from '../cache/commit';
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
import { type Item, diskUsage, installedAt, readItem, toolchainFinder } from './inventory';
import { type Removal, itemSize, removeItem } from './remove';
import { STORES } from './stores';
import type { CacheState } from './stores/store';

export interface PruneLimits {
  dryRun: boolean;
  /** Whatever is older than this time, in milliseconds since 1970, is removed even if usable. */
  cutoff: number;
  /** The oldest things are removed until the rest take at most this many bytes. */
  maxSize: number;
}

export interface Pruned {
  dryRun: boolean;
  removed: Removal[];
  /** In bytes. */
  freed: number;
}

/**
 * Whether rustup can install the backend's missing compiler again. A CI job often restores the
 * cache before it installs the toolchain, and the backend must survive a `prune` in between.
 */
function canFetchToolchain({ receipt }: CachedBackend, context: Context): boolean {
  const { source, compiler, toolchain } = receipt;
  const pin = source.kind === 'path' ? null : knownFacts(source, context)?.pin;
  const channel =
    pin && satisfiesPin({ ...toolchain, compiler }, pin) ? pin.channel : toolchain.name;
  // The caller found no toolchain that can load the backend. So if rustup already has this channel,
  // it holds a different compiler, and installing the channel would not help.
  return channel !== null && isFixedChannel(channel) && !findRustupToolchain(channel, context);
}

/**
 * The state of one run of `prune`. `removed` collects what is removed, or in a dry run would be.
 */
interface Pruning extends PruneLimits {
  toolchainsOf: ReturnType<typeof toolchainFinder>;
  removed: Removal[];
}

async function removeLeftovers(items: Item[], run: Pruning, context: Context): Promise<void> {
  const { home } = context;
  const cache: CacheState = {
    items: new Map(items.map((item) => [item.key, item])),
    isInUse: (key) => isHeld(lockPath(home, key), context) || leaseHolder(home, key) !== null,
  };
  const leftovers = STORES.flatMap((store) => store.findLeftovers?.(cache, context) ?? []);
  for (const { path, reason, remove } of leftovers) {
    const size = diskUsage(path);
    try {
      if (!run.dryRun) await remove();
      run.removed.push({ path, key: null, size, reason });
    } catch (error) {
      // A cargo process that outlived a killed run of ours may still be writing in this folder. The
      // folder is then left for a later `prune`.
      if (!hasCode(error, 'ENOTEMPTY', 'EBUSY')) throw error;
    }
  }
}

/** Returns false, and removes nothing, if the item is in use or has changed since it was listed. */
async function tryRemove(
  item: Item,
  reason: string,
  { dryRun, toolchainsOf, removed }: Pruning,
  context: Context,
): Promise<boolean> {
  const { key, folder, backend } = item;
  const size = itemSize(item, context, removed);
  const lock = {
    path: lockPath(context.home, key),
    purpose: `pruning ${key}`,
    exclusive: true,
    freesSpace: true,
  };
  const attempt = async (): Promise<boolean> => {
    const now = readItem(context.home, folder, key);
    const isUnchanged =
      statOf(folder) && now.isUsable === item.isUsable && installedAt(now) === installedAt(item);
    if (!isUnchanged || leaseHolder(context.home, key) !== null) return false;
    if (!dryRun) await removeItem(item, backend ? toolchainsOf(backend) : [], context);
    return true;
  };
  const isRemoved = dryRun
    ? !isHeld(lock.path, context) && (await attempt())
    : await withLockIfFree(lock, context, attempt);
  if (isRemoved) removed.push({ path: folder, key, size, reason });
  else if (statOf(folder)) step(context, `keeping ${key}, which is in use`);
  return isRemoved === true;
}

/** Why the item should go, whatever the cache's size. Null when it may stay. */
function whyUnwanted(item: Item, run: Pruning, context: Context): string | null {
  const { backend } = item;
  if (!item.isUsable) return 'damaged';
  if (backend && run.toolchainsOf(backend).length === 0 && !canFetchToolchain(backend, context))
    return 'its toolchain is gone';
  return installedAt(item) < run.cutoff ? 'too old' : null;
}

/**
 * Applies the limits on age and size. What is quick to make again, such as compiled shader
 * dependencies, is removed first. Whole items are removed only if the cache is still too big.
 */
async function applyLimits(items: Item[], run: Pruning, context: Context): Promise<void> {
  const sizes = new Map(items.map((item) => [item.key, itemSize(item, context, run.removed)]));
  const isTooBig = (): boolean => [...sizes.values()].reduce((a, b) => a + b, 0) > run.maxSize;
  const evictable = STORES.flatMap((store) => store.evictable?.(context.home) ?? []);
  for (const { path, key, lastUsed } of evictable.sort((a, b) => a.lastUsed - b.lastUsed)) {
    const reason = lastUsed < run.cutoff ? 'too old' : isTooBig() ? 'over the size limit' : null;
    const ownerSize = sizes.get(key);
    // In a dry run, what was already reported as removed is still on the disk.
    const isReported = ownerSize === undefined || run.removed.some((it) => it.path === path);
    if (reason === null || isReported) continue;
    const size = diskUsage(path);
    if (!run.dryRun) await discardFolder(path);
    run.removed.push({ path, key: null, size, reason });
    sizes.set(key, ownerSize - size);
  }
  for (const item of items) {
    if (isTooBig() && (await tryRemove(item, 'over the size limit', run, context)))
      sizes.delete(item.key);
  }
}

export async function pruneCache(
  limits: PruneLimits,
  request: Request,
  context: Context,
): Promise<Pruned> {
  const items = STORES.flatMap(
    (store) => store.items?.(context.home).sort((a, b) => installedAt(a) - installedAt(b)) ?? [],
  );
  const run: Pruning = { ...limits, toolchainsOf: toolchainFinder(request, context), removed: [] };
  await removeLeftovers(items, run, context);
  const kept: Item[] = [];
  for (const item of items) {
    const reason = whyUnwanted(item, run, context);
    if (reason === null || !(await tryRemove(item, reason, run, context))) kept.push(item);
  }
  await applyLimits(kept, run, context);
  const { dryRun, removed } = run;
  return { dryRun, removed, freed: removed.reduce((sum, { size }) => sum + size, 0) };
}
