// Finds the backends and the compiled SPIRV-Tools libraries in the cache, and the toolchains that
// can load each backend. Each backend or library is a folder with a receipt: a JSON file that says
// what the folder holds and when it was installed, and lists its files with their sizes.
import { lstatSync } from 'node:fs';
import { join } from 'node:path';
import { type CachedChecker, readChecker } from '../cache/checker';
import { type CachedBackend, findEntry, probedByReceipt, readEntry } from '../cache/entry';
import { area, checkLayout, listArea, listKeys } from '../cache/layout';
import { type SpirvToolsLib, readLibrary } from '../cache/library';
import { isSameCompiler } from '../model/compiler';
import type { Request } from '../model/request';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { isFolder, listFolder } from '../support/read';
import { namedToolchain } from '../toolchain/choose';
import { type ProbedToolchain, type Toolchain, identifyToolchain } from '../toolchain/identify';
import { pathToolchains, rustupToolchains } from '../toolchain/locate';

/** The folder of a backend, library or naga checker in the cache, even if its contents are damaged. */
export interface Item {
  key: string;
  folder: string;
  /** Null for anything but a backend, and when the receipt is unreadable. */
  backend: CachedBackend | null;
  /** Null for anything but a library that is not damaged. */
  library: SpirvToolsLib | null;
  /** Null for anything but a checker of `--validate wgpu` that is not damaged. */
  checker: CachedChecker | null;
  /**
   * Whether the receipt describes the backend or library that the folder's name stands for, and
   * every file that it lists is there with the listed size.
   */
  isUsable: boolean;
}

export function readItem(home: string, folder: string, key: string): Item {
  const backend = readEntry(folder);
  const library = readLibrary(home, key);
  const checker = readChecker(home, key);
  const isUsable = backend
    ? findEntry(home, backend.receipt)?.folder === folder
    : (library ?? checker) !== null;
  return { key, folder, backend, library, checker, isUsable };
}

/** When the item was installed, in milliseconds since 1970. It is 0 without a readable receipt. */
export function installedAt({ backend, library, checker }: Item): number {
  return Date.parse((backend ?? library ?? checker)?.receipt.installedAt ?? '') || 0;
}

export function listLibraries(home: string): Item[] {
  return listArea(home, 'libraries').map((key) =>
    readItem(home, area(home, 'libraries', key), key),
  );
}

export function listCheckers(home: string): Item[] {
  return listArea(home, 'checkers').map((key) => readItem(home, area(home, 'checkers', key), key));
}

/** The folders under the cache's `backends`. Each holds the backends of one compiler. */
export function compilerFolders(home: string): string[] {
  return listArea(home, 'backends')
    .map((name) => area(home, 'backends', name))
    .filter(isFolder);
}

export function listBackends(home: string): Item[] {
  checkLayout(home);
  return compilerFolders(home).flatMap((parent) =>
    listKeys(parent).map((key) => readItem(home, join(parent, key), key)),
  );
}

/**
 * The bytes of the files at or under `path`. cargo gives some files a second name with a hard link,
 * so `counted` collects the files that have several names, and each is counted once.
 */
export function diskUsage(path: string, counted = new Set<string>()): number {
  const stats = lstatSync(path, { throwIfNoEntry: false, bigint: true });
  if (!stats) return 0;
  if (stats.isDirectory())
    return listFolder(path).reduce((sum, name) => sum + diskUsage(join(path, name), counted), 0);
  const identity = `${stats.dev} ${stats.ino}`;
  if (counted.has(identity)) return 0;
  if (stats.nlink > 1) counted.add(identity);
  return Number(stats.size);
}

/**
 * Returns a function that lists the toolchains which can load a backend. The candidates are the
 * toolchain that the backend was installed with, the one that `--toolchain` or RGPU_TOOLCHAIN
 * names, rustup's toolchains, and those on PATH. The function takes null for a backend whose receipt
 * is unreadable. Its compiler and host are then unknown, so each candidate is listed with each host
 * that its sysroot has a folder for.
 */
export function toolchainFinder(
  request: Request,
  context: Context,
): (backend: CachedBackend | null) => ProbedToolchain[] {
  const usual = [...rustupToolchains(context), ...pathToolchains(context)];
  try {
    const named = namedToolchain(request, context);
    if (named) usual.unshift(named);
  } catch (error) {
    // RGPU_TOOLCHAIN may still name a toolchain that was deleted, which must not stop a clean-up.
    if (!(error instanceof RgpuError) || request.toolchain?.from === 'option') throw error;
  }
  const recorded = new Map<string, Toolchain | null>();
  return (backend) => {
    if (!backend) {
      return usual.flatMap((toolchain) =>
        listFolder(join(toolchain.sysroot, 'lib', 'rustlib')).map((host) => ({
          ...toolchain,
          host,
          commit: null,
        })),
      );
    }
    const { sysroot, name } = backend.receipt.toolchain;
    if (!recorded.has(sysroot)) recorded.set(sysroot, identifyToolchain(sysroot, name));
    const matching = [recorded.get(sysroot) ?? [], ...usual]
      .flat()
      .filter((it) => isSameCompiler(it.compiler, backend.receipt.compiler));
    const distinct = new Map(matching.map((it) => [it.sysroot, probedByReceipt(it, backend)]));
    return [...distinct.values()];
  };
}
