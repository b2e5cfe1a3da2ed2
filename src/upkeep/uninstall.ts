// The command `uninstall`, which removes chosen backends or SPIRV-Tools libraries from the cache.
import { resolve } from 'node:path';
import { rememberedSource, resolveFromFiles, warnOfResolution } from '../backend/resolve';
import { lockPath } from '../cache/layout';
import { leaseHolder } from '../cache/lease';
import { isSameCompiler } from '../model/compiler';
import type { Request } from '../model/request';
import { CRATES_IO, revisionOf } from '../model/source';
import { isVersion } from '../project/requirement';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { takeLock } from '../support/lock';
import { isFolder, statOf } from '../support/read';
import { namedToolchain } from '../toolchain/choose';
import {
  type Item,
  listBackends,
  listCheckers,
  listLibraries,
  readItem,
  toolchainFinder,
} from './inventory';
import { type Removal, itemSize, removeItem } from './remove';

/**
 * What to uninstall. With neither `all` nor `name`, it is the backends of the Rust-GPU source that
 * the command line names, or else that the current crate uses.
 */
export interface Unwanted {
  all: boolean;
  /** The cache key of a backend or SPIRV-Tools library, a crate's folder, or a Rust-GPU version. */
  name: string | undefined;
}

/**
 * The backends of the Rust-GPU source that the request names or that its crate uses. `--toolchain`
 * and `--tools` narrow them down.
 */
function itemsOfSource(items: Item[], request: Request, context: Context): Item[] {
  const partial = resolveFromFiles(request, context);
  const source = partial.source ?? rememberedSource(partial, context);
  warnOfResolution({ ...partial, source: null }, request, context);
  const named = namedToolchain(request, context);
  return items.filter(
    ({ backend }) =>
      backend &&
      source &&
      revisionOf(backend.receipt.source) === revisionOf(source) &&
      (!request.toolchain || (named && isSameCompiler(named.compiler, backend.receipt.compiler))) &&
      request.tools.includes(backend.receipt.tools),
  );
}

function selectItems({ all, name }: Unwanted, request: Request, context: Context): Item[] {
  const items = listBackends(context.home);
  if (all) return items;
  if (name === undefined) return itemsOfSource(items, request, context);
  const others = [...listLibraries(context.home), ...listCheckers(context.home)];
  const byKey = [...items, ...others].filter(({ key }) => key === name);
  if (byKey.length > 0) return byKey;
  const dir = resolve(context.cwd, name);
  if (isFolder(dir))
    return itemsOfSource(items, { ...request, crate: { ...request.crate, dir } }, context);
  const source = { kind: CRATES_IO, version: name } as const;
  return isVersion(name) ? itemsOfSource(items, { ...request, source }, context) : [];
}

export async function uninstallEntries(
  unwanted: Unwanted,
  request: Request,
  context: Context,
): Promise<{ removed: Removal[] }> {
  const items = selectItems(unwanted, request, context);
  if (items.length === 0 && !unwanted.all) {
    const name =
      unwanted.name ??
      (request.source?.kind === CRATES_IO ? request.source.version : 'this source');
    throw new RgpuError(
      'not-installed',
      `no backend matches ${name}`,
      'see the keys and versions in `rgpu-toolchain list`',
    );
  }
  const toolchainsOf = toolchainFinder(request, context);
  const removed: Removal[] = [];
  const busy: string[] = [];
  for (const { key, folder } of items) {
    const lock = {
      path: lockPath(context.home, key),
      purpose: `uninstalling ${key}`,
      freesSpace: true,
    };
    await using _lock = await takeLock(lock, context);
    const holder = leaseHolder(context.home, key);
    if (holder !== null) busy.push(`${key} is in use by ${holder}`);
    if (holder !== null || !statOf(folder)) continue;
    const item = readItem(context.home, folder, key);
    removed.push({ path: folder, key, size: itemSize(item, context), reason: 'uninstalled' });
    await removeItem(item, toolchainsOf(item.backend), context);
  }
  if (busy.length === 0) return { removed };
  const others = removed.length > 0 ? `\n${removed.length} more were removed` : '';
  throw new RgpuError('in-use', busy.join('\n') + others, 'end that command, and run this again');
}
