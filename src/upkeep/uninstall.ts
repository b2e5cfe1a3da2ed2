import { resolve } from 'node:path';
import { lockPath } from '../cache/layout';
import { leaseHolder } from '../cache/lease';
import { isSameCompiler } from '../model/compiler';
import { revisionOf } from '../model/source';
import { type BackendOptions, refuseTogether, toolchainOption } from '../options';
import { isVersion } from '../project/requirement';
import { certainSource, chooseSource, rememberedSource } from '../source/choose';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { withLock } from '../support/lock';
import { isFolder, statOf } from '../support/read';
import { findNamedToolchain } from '../toolchain/locate';
import { type Item, listItems, readItem, toolchainFinder } from './inventory';
import { type Removal, itemSize, removeItem } from './remove-item';

export interface UninstallOptions extends BackendOptions {
  /** An entry's key, a release's version or a crate's folder. */
  what?: string;
  all?: boolean;
}

/** A source's entries for every toolchain and kind of tools, unless the options name one. */
function itemsOfSource(items: Item[], options: BackendOptions, context: Context): Item[] {
  const choice = chooseSource(options, context);
  const source = certainSource(choice, context) ?? rememberedSource(choice, context);
  const named = toolchainOption(options, context);
  const toolchain = named === null ? null : findNamedToolchain(named, context);
  return items.filter(
    ({ entry }) =>
      entry &&
      source &&
      revisionOf(entry.receipt.source) === revisionOf(source) &&
      (named === null ||
        (toolchain && isSameCompiler(toolchain.compiler, entry.receipt.compiler))) &&
      [undefined, 'auto', entry.receipt.tools].includes(options.tools),
  );
}

function select(options: UninstallOptions, context: Context): Item[] {
  const { what, all, dir, rustGpu, git, path } = options;
  refuseTogether({ '--all': all, 'a name': what ?? dir ?? rustGpu ?? git ?? path });
  const items = listItems(context.home);
  if (all) return items;
  if (what === undefined) return itemsOfSource(items, options, context);
  const byKey = items.filter(({ key }) => key === what);
  if (byKey.length > 0) return byKey;
  if (isFolder(resolve(context.cwd, what)))
    return itemsOfSource(items, { ...options, dir: what }, context);
  return isVersion(what) ? itemsOfSource(items, { ...options, rustGpu: what }, context) : [];
}

export async function uninstallEntries(
  options: UninstallOptions,
  context: Context,
): Promise<{ removed: Removal[] }> {
  const items = select(options, context);
  if (items.length === 0 && !options.all) {
    const message = `no entry matches ${options.what ?? options.rustGpu ?? 'this source'}`;
    throw new RgpuError(
      'not-installed',
      message,
      'see the keys and versions in `rgpu-toolchain list`',
    );
  }
  const toolchainsOf = toolchainFinder(options, context);
  const removed: Removal[] = [];
  const busy: string[] = [];
  for (const { key, folder } of items) {
    await withLock(
      { path: lockPath(context.home, key), purpose: `uninstalling ${key}`, freesSpace: true },
      context,
      async () => {
        const holder = leaseHolder(context.home, key);
        if (holder !== null) busy.push(`${key} is in use by ${holder}`);
        if (holder !== null || !statOf(folder)) return;
        const item = readItem(context.home, folder, key);
        removed.push({ path: folder, key, size: itemSize(item, context), reason: 'uninstalled' });
        await removeItem(item, item.entry ? toolchainsOf(item.entry) : [], context);
      },
    );
  }
  if (busy.length === 0) return { removed };
  const others = removed.length > 0 ? `\n${removed.length} more were removed` : '';
  throw new RgpuError('in-use', busy.join('\n') + others, 'end that command, and run this again');
}
