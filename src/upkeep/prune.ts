// The command `prune`: removes what the cache cannot use, what has long gone unused, and then what
// exceeds the user's limits on age and size. An item is a cached backend or a cached build of
// SPIRV-Tools. `STORES` describes each kind of thing that the cache holds.
import { relative } from 'node:path';
import { knownFacts } from '../backend/source/read-pin';
import { discardFolder } from '../cache/commit';
import type { CachedBackend } from '../cache/entry';
import { lastUsed } from '../cache/last-use';
import { lockPath } from '../cache/layout';
import { leaseHolder } from '../cache/lease';
import { isFixedChannel, satisfiesPin } from '../model/compiler';
import type { Request } from '../model/request';
import { type Context, step } from '../support/context';
import { hasCode } from '../support/errors';
import { isHeld, withLockIfFree } from '../support/lock';
import { isInside, statOf } from '../support/read';
import { findRustupToolchain } from '../toolchain/locate';
import { type Item, diskUsage, installedAt, readItem, toolchainFinder } from './inventory';
import { type Removal, itemSize, removeItem } from './remove';
import { STORES } from './stores';
import type { CacheState, Evictable } from './stores/store';

/** Unless the user gives an age, what a build can make again goes after this long without use. */
const MOST_UNUSED_DAYS = 30;
const DAY_MS = 86_400_000;

export interface PruneLimits {
  dryRun: boolean;
  /** Whatever is older than this time, in milliseconds since 1970, is removed even if usable. */
  cutoff: number | null;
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

/**
 * Runs `attempt` under the lock of the item with this key, so that no command can start to use the
 * item meanwhile. Returns false, and runs nothing, if a command is using it already.
 */
async function unlessInUse(
  key: string,
  { dryRun }: Pruning,
  context: Context,
  attempt: () => Promise<boolean>,
): Promise<boolean> {
  const path = lockPath(context.home, key);
  const unlessLeased = async (): Promise<boolean> =>
    leaseHolder(context.home, key) === null && (await attempt());
  if (dryRun) return !isHeld(path, context) && unlessLeased();
  const lock = { path, purpose: `pruning ${key}`, exclusive: true, freesSpace: true };
  return (await withLockIfFree(lock, context, unlessLeased)) === true;
}

/** Returns false, and removes nothing, if the item is in use or has changed since it was listed. */
async function tryRemove(
  item: Item,
  reason: string,
  run: Pruning,
  context: Context,
): Promise<boolean> {
  const { dryRun, toolchainsOf, removed } = run;
  const { key, folder, backend } = item;
  const size = itemSize(item, context, removed);
  const isRemoved = await unlessInUse(key, run, context, async () => {
    const now = readItem(context.home, folder, key);
    const isUnchanged =
      statOf(folder) && now.isUsable === item.isUsable && installedAt(now) === installedAt(item);
    if (!isUnchanged) return false;
    if (!dryRun) await removeItem(item, toolchainsOf(backend), context);
    return true;
  });
  if (isRemoved) removed.push({ path: folder, key, size, reason });
  else if (statOf(folder)) step(context, `keeping ${key}, which is in use`);
  return isRemoved;
}

/** A folder that a build can make again, with its size and its last use when it was listed. */
interface Candidate extends Evictable {
  size: number;
  usedAt: number;
}

/** Returns false, and removes nothing, if the folder may be in use or was used after its listing. */
async function tryEvict(
  { path, key, size, usedAt }: Candidate,
  reason: string,
  run: Pruning,
  context: Context,
): Promise<boolean> {
  const isRemoved = await unlessInUse(key, run, context, async () => {
    if (lastUsed(path) !== usedAt) return false;
    if (!run.dryRun) await discardFolder(path);
    return true;
  });
  if (isRemoved) run.removed.push({ path, key: null, size, reason });
  else if (statOf(path))
    step(context, `keeping ${relative(context.home, path)}, which may be in use`);
  return isRemoved;
}

/** What a build can make again, store by store, and in each store the longest unused first. */
function candidatesBeside(items: Item[], { removed }: Pruning, { home }: Context): Candidate[] {
  // In a dry run, what was already reported as removed is still on the disk.
  const isLeft = ({ path, key }: Evictable): boolean =>
    items.some((item) => item.key === key) && !removed.some((it) => isInside(path, it.path));
  return STORES.flatMap((store) =>
    (store.evictable?.(home) ?? [])
      .filter(isLeft)
      .map((it) => ({ ...it, size: diskUsage(it.path), usedAt: lastUsed(it.path) }))
      .sort((a, b) => a.usedAt - b.usedAt),
  );
}

/** Why the item should go, whatever the cache's size. Null when it may stay. */
function whyUnwanted(item: Item, run: Pruning, context: Context): string | null {
  const { backend } = item;
  if (!item.isUsable) return 'damaged';
  if (backend && run.toolchainsOf(backend).length === 0 && !canFetchToolchain(backend, context))
    return 'its toolchain is gone';
  return run.cutoff !== null && installedAt(item) < run.cutoff ? 'too old' : null;
}

/**
 * Applies the limits on age and size. What is quick to make again, such as compiled shader
 * dependencies, is removed first. Whole items are removed only if the cache is still too big.
 */
async function applyLimits(items: Item[], run: Pruning, context: Context): Promise<void> {
  const candidates = candidatesBeside(items, run, context);
  // An item's size includes the candidates that belong to it.
  let total = items.reduce((sum, item) => sum + itemSize(item, context, run.removed), 0);

  const unusedSince = run.cutoff ?? Date.now() - MOST_UNUSED_DAYS * DAY_MS;
  const whyOld = run.cutoff === null ? `unused for over ${MOST_UNUSED_DAYS} days` : 'too old';
  for (const candidate of candidates.filter(({ usedAt }) => usedAt < unusedSince))
    if (await tryEvict(candidate, whyOld, run, context)) total -= candidate.size;

  const whyBig = 'over the size limit';
  for (const candidate of candidates.filter(({ usedAt }) => usedAt >= unusedSince)) {
    if (total > run.maxSize && (await tryEvict(candidate, whyBig, run, context)))
      total -= candidate.size;
  }
  for (const item of items.filter(({ folder }) => !run.removed.some((it) => it.path === folder))) {
    const size = itemSize(item, context, run.removed);
    if (total > run.maxSize && (await tryRemove(item, whyBig, run, context))) total -= size;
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
