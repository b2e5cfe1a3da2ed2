// Removes an item, which is a cached backend or SPIRV-Tools library, with all that belongs to it.
// For a backend that is its compiled `core` libraries and shader dependencies, its build log, and
// its copies in toolchains' sysroots and in cargo-gpu's cache.
import { discardFolder } from '../cache/commit';
import type { Context } from '../support/context';
import { isInside } from '../support/read';
import type { ProbedToolchain } from '../toolchain/identify';
import { type Item, diskUsage } from './inventory';
import { STORES } from './stores';

export interface Removal {
  path: string;
  /** The cache key, if a backend or a SPIRV-Tools library was removed. Null for anything else. */
  key: string | null;
  /** In bytes. */
  size: number;
  reason: string;
}

function pathsOfItem({ key, folder }: Item, home: string): string[] {
  return [folder, ...STORES.flatMap((store) => store.pathsOf?.(key, home) ?? [])];
}

/**
 * The bytes that removing the item would free in the cache. A dry run passes what it has reported
 * as `removed` so far, because those files are still on the disk and must not be counted twice.
 */
export function itemSize(item: Item, { home }: Context, removed: Removal[] = []): number {
  const paths = pathsOfItem(item, home);
  const counted = removed.filter((it) => paths.some((path) => isInside(it.path, path)));
  const sum = (all: string[]): number => all.reduce((total, path) => total + diskUsage(path), 0);
  return sum(paths) - sum(counted.map(({ path }) => path));
}

/**
 * The caller must hold the item's lock. `toolchains` are those whose sysroot may have a copy of the
 * item.
 */
export async function removeItem(
  item: Item,
  toolchains: ProbedToolchain[],
  context: Context,
): Promise<void> {
  // The copies outside the cache are removed first, because they are found through the item. If the
  // item went first and this process were then killed, no later command would remove them.
  for (const store of STORES) await store.removeCopies?.(item, toolchains, context);
  for (const path of pathsOfItem(item, context.home)) await discardFolder(path);
}
