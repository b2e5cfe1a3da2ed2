import { sysrootCopyHolds, sysrootCopyOf } from '../backend/sysroot-copy';
import { listCores } from '../cache/core';
import { sizeOf } from '../cache/receipt';
import { copiesOf, isCompleteCopy } from '../interop/cargo-gpu/copy';
import type { Origin, Tools } from '../model/backend-id';
import type { Request } from '../model/request';
import { type SourceReport, reportSource } from '../model/source';
import { type Context, warn } from '../support/context';
import { dependenciesSize, listItems, listLibraries, toolchainFinder } from './inventory';

export interface ListedEntry {
  key: string;
  path: string;
  source: SourceReport;
  /** `sysroot` is null when the toolchain is gone. */
  toolchain: { version: string; host: string; channel: string | null; sysroot: string | null };
  origin: Origin;
  /** Whether its source is only somebody's word, as with `--from-file`. */
  sourceIsClaimed: boolean;
  /** The id of the trusted key whose signature was checked when it was downloaded. */
  signer: string | null;
  tools: Tools;
  /** In bytes, with its cores. */
  size: number;
  installedAt: string;
  /** The targets that have a cached `core`. */
  targets: string[];
  /** The bytes of the shader dependencies that it has compiled. They are not part of `size`. */
  dependenciesSize: number;
  /** Where a sysroot slot holds it. */
  sysrootPath: string | null;
  /** Its copies in cargo-gpu's cache. */
  cargoGpuPaths: string[];
}

/** SPIRV-Tools, compiled for all backends that are built here. */
export interface ListedLibrary {
  key: string;
  path: string;
  /** Of spirv-tools-sys. */
  version: string;
  /** In bytes. */
  size: number;
  installedAt: string;
}

export interface Listing {
  home: string;
  entries: ListedEntry[];
  libraries: ListedLibrary[];
}

export function listEntries(request: Request, context: Context): Listing {
  const toolchainsOf = toolchainFinder(request, context);
  const leaveOutDamaged = (key: string): [] => {
    warn(context, `${key} is damaged; run \`rgpu-toolchain verify --repair\``);
    return [];
  };
  const entries = listItems(context.home).flatMap(({ key, entry, isWhole }): ListedEntry | [] => {
    if (!entry || !isWhole) return leaveOutDamaged(key);
    const { source, compiler, host, origin, sourceIsClaimed, tools, installedAt } = entry.receipt;
    const toolchains = toolchainsOf(entry);
    const cores = listCores(context.home, entry);
    return {
      key,
      path: entry.path,
      source: reportSource(source),
      toolchain: {
        version: compiler.version,
        host,
        channel: toolchains[0]?.name ?? null,
        sysroot: toolchains[0]?.sysroot ?? null,
      },
      ...{ origin, sourceIsClaimed, tools, installedAt },
      signer: entry.receipt.signer ?? null,
      size: [entry, ...cores].reduce((total, { receipt }) => total + sizeOf(receipt), 0),
      dependenciesSize: dependenciesSize(key, context),
      targets: [...new Set(cores.map((core) => core.receipt.target))],
      sysrootPath:
        toolchains.map(sysrootCopyOf).find((slot) => sysrootCopyHolds(slot, entry))?.path ?? null,
      cargoGpuPaths: copiesOf(key, context)
        .filter(isCompleteCopy)
        .map(({ path }) => path),
    };
  });
  const libraries = listLibraries(context.home).flatMap(({ key, folder, library }) => {
    if (!library) return leaveOutDamaged(key);
    const { version, installedAt } = library.receipt;
    return { key, path: folder, version, size: sizeOf(library.receipt), installedAt };
  });
  return { home: context.home, entries, libraries };
}
