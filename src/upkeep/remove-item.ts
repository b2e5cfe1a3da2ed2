import { discardFolder } from '../cache/commit';
import { coresFolder } from '../cache/entry';
import { area } from '../cache/layout';
import type { Context } from '../support/context';
import { remove } from '../support/write';
import { clearSlot } from '../toolchain/fill-slot';
import type { ProbedToolchain } from '../toolchain/identify';
import { slotOf } from '../toolchain/slot';
import { type Item, diskUsage } from './inventory';

export interface Removal {
  path: string;
  /** Null for anything but an entry. */
  key: string | null;
  /** In bytes. */
  size: number;
  reason: string;
}

export function itemSize(item: Item, context: Context): number {
  return diskUsage(item.folder) + diskUsage(coresFolder(context.home, item.key));
}

/** Removes an entry with its cores and its sysroot copies. The caller holds its lock. */
export async function removeItem(
  item: Item,
  toolchains: ProbedToolchain[],
  context: Context,
): Promise<void> {
  // The slot first: once the entry is gone, nothing would lead to the copy.
  for (const toolchain of toolchains)
    if (item.entry) await clearSlot(slotOf(toolchain), item.entry.digest, context);
  await discardFolder(item.folder);
  await discardFolder(coresFolder(context.home, item.key));
  await remove(area(context.home, 'logs', `${item.key}.log`));
}
