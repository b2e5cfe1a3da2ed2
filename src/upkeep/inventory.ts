import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import { removeSysrootCopy, sysrootCopyOf } from '../backend/sysroot-copy';
import { discardFolder } from '../cache/commit';
import { dependencyFolder, dependencyKeys } from '../cache/dependencies';
import {
  type CachedBackend,
  coresFolder,
  findEntry,
  probedByReceipt,
  readEntry,
} from '../cache/entry';
import { area, checkLayout, listArea, listKeys } from '../cache/layout';
import { type SpirvToolsLib, readLibrary } from '../cache/library';
import { removeCopies } from '../interop/cargo-gpu/copy';
import { isSameCompiler } from '../model/compiler';
import type { Request } from '../model/request';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { isFolder, listFolder } from '../support/read';
import { remove } from '../support/write';
import { namedToolchain } from '../toolchain/choose';
import { type ProbedToolchain, type Toolchain, identifyToolchain } from '../toolchain/identify';
import { pathToolchains, rustupToolchains } from '../toolchain/locate';

/** A folder where an entry or a library belongs, whatever state it is in. */
export interface Item {
  key: string;
  folder: string;
  /** Null for a library, and when the receipt is unreadable. */
  entry: CachedBackend | null;
  /** Null for a backend, and unless it is whole. */
  library: SpirvToolsLib | null;
  isWhole: boolean;
}

export function readItem(home: string, folder: string, key: string): Item {
  const entry = readEntry(folder);
  const library = readLibrary(home, key);
  const isWhole = entry ? findEntry(home, entry.receipt)?.folder === folder : library !== null;
  return { key, folder, entry, library, isWhole };
}

/** In milliseconds; 0 when its receipt does not say. */
export function installedAt({ entry, library }: Item): number {
  return Date.parse((entry ?? library)?.receipt.installedAt ?? '') || 0;
}

export function listLibraries(home: string): Item[] {
  return listArea(home, 'libraries').map((key) =>
    readItem(home, area(home, 'libraries', key), key),
  );
}

export function compilerFolders(home: string): string[] {
  return listArea(home, 'backends')
    .map((name) => area(home, 'backends', name))
    .filter(isFolder);
}

export function listItems(home: string): Item[] {
  checkLayout(home);
  return compilerFolders(home).flatMap((parent) =>
    listKeys(parent).map((key) => readItem(home, join(parent, key), key)),
  );
}

export function diskUsage(path: string): number {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.size ?? 0;
  return listFolder(path).reduce((total, name) => total + diskUsage(join(path, name)), 0);
}

/** Finds the toolchains that can run an entry: where it was at the time, or anywhere usual now. */
export function toolchainFinder(
  request: Request,
  context: Context,
): (entry: CachedBackend) => ProbedToolchain[] {
  const usual = [...rustupToolchains(context), ...pathToolchains(context)];
  try {
    const named = namedToolchain(request, context);
    if (named) usual.unshift(named);
  } catch (error) {
    // The variable may name the very toolchain that has gone.
    if (!(error instanceof RgpuError) || request.toolchain?.from === 'option') throw error;
  }
  const recorded = new Map<string, Toolchain | null>();
  return (entry) => {
    const { sysroot, name } = entry.receipt.toolchain;
    if (!recorded.has(sysroot)) recorded.set(sysroot, identifyToolchain(sysroot, name));
    const matching = [recorded.get(sysroot) ?? [], ...usual]
      .flat()
      .filter((it) => isSameCompiler(it.compiler, entry.receipt.compiler));
    const distinct = new Map(matching.map((it) => [it.sysroot, probedByReceipt(it, entry)]));
    return [...distinct.values()];
  };
}

export interface Removal {
  path: string;
  /** Null for anything but an entry. */
  key: string | null;
  /** In bytes. */
  size: number;
  reason: string;
}

function dependencyFolders(key: string, { home }: Context): string[] {
  return dependencyKeys(home, `${key}.`).map((it) => dependencyFolder(home, it));
}

export function dependenciesSize(key: string, context: Context): number {
  return dependencyFolders(key, context).reduce((total, it) => total + diskUsage(it), 0);
}

export function itemSize({ key, folder }: Item, context: Context): number {
  return (
    diskUsage(folder) + diskUsage(coresFolder(context.home, key)) + dependenciesSize(key, context)
  );
}

/** Removes an entry with its cores, dependencies and copies. The caller holds its lock. */
export async function removeItem(
  item: Item,
  toolchains: ProbedToolchain[],
  context: Context,
): Promise<void> {
  // The copies first: once the entry is gone, nothing would lead to them.
  for (const toolchain of toolchains)
    if (item.entry) await removeSysrootCopy(sysrootCopyOf(toolchain), item.entry.digest, context);
  await removeCopies(item.key, item.entry, context);
  await discardFolder(item.folder);
  await discardFolder(coresFolder(context.home, item.key));
  for (const folder of dependencyFolders(item.key, context)) await discardFolder(folder);
  await remove(area(context.home, 'logs', `${item.key}.log`));
}
