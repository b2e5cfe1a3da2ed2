// The command `list`, which describes the backends and SPIRV-Tools libraries in the cache, and
// says what takes the space.
import { AREAS, type Area, area, listArea } from '../cache/layout';
import { sizeOf } from '../cache/receipt';
import type { Origin, Tools } from '../model/backend-id';
import type { Request } from '../model/request';
import { type SourceReport, reportSource } from '../model/source';
import { type Context, warn } from '../support/context';
import { listFolder } from '../support/read';
import { ownerOfTemporary } from '../support/write';
import {
  type Item,
  diskUsage,
  listBackends,
  listCheckers,
  listLibraries,
  toolchainFinder,
} from './inventory';
import { IN_CACHE, STORES } from './stores';
import type { BackendHoldings, LocatedBackend } from './stores/store';

/** A cached backend. */
export interface ListedEntry extends BackendHoldings {
  key: string;
  path: string;
  source: SourceReport;
  /** `sysroot` is null when the toolchain is gone. */
  toolchain: { version: string; host: string; channel: string | null; sysroot: string | null };
  origin: Origin;
  /**
   * True when nothing shows that the backend was built from `source`, as when the user supplied it
   * with `install --from-file`.
   */
  sourceIsClaimed: boolean;
  /**
   * A registry may sign its prebuilt backends, and the user may list public keys to trust. This is
   * the id of the key that verified the download's signature, or null if none was verified.
   */
  signer: string | null;
  tools: Tools;
  installedAt: string;
}

/** A compiled SPIRV-Tools library, which the backends that are built on this machine share. */
export interface ListedLibrary {
  key: string;
  path: string;
  /** The version of the crate spirv-tools-sys. */
  version: string;
  /** In bytes. */
  size: number;
  installedAt: string;
}

/** A compiled checker of `--validate wgpu`. Its `version` is that of the crate naga. */
export type ListedChecker = ListedLibrary;

export interface Listing {
  home: string;
  entries: ListedEntry[];
  libraries: ListedLibrary[];
  checkers: ListedChecker[];
  /** What takes the space in the cache, the largest kind first. Sizes are in bytes. */
  usage: { kind: string; size: number }[];
  /** The sum of `usage`. Copies in toolchains and in cargo-gpu's cache are not part of it. */
  totalSize: number;
}

/** The bytes of our files in one of the cache's folders, including those of unfinished work. */
function sizeOfArea(home: string, name: Area): number {
  const temporaries = listFolder(area(home, name)).filter((it) => ownerOfTemporary(it) !== null);
  return [...listArea(home, name), ...temporaries].reduce(
    (total, it) => total + diskUsage(area(home, name, it)),
    0,
  );
}

function usageOf(home: string): Listing['usage'] {
  const sizes = new Map<string, number>();
  for (const name of AREAS) {
    const kind = IN_CACHE[name].label ?? 'other';
    sizes.set(kind, (sizes.get(kind) ?? 0) + sizeOfArea(home, name));
  }
  return [...sizes].map(([kind, size]) => ({ kind, size })).sort((a, b) => b.size - a.size);
}

function holdingsOf(backend: LocatedBackend, context: Context): BackendHoldings {
  return STORES.reduce<BackendHoldings>(
    (all, store) => {
      const added = store.describe?.(backend, context);
      return { ...all, ...added, size: all.size + (added?.size ?? 0) };
    },
    {
      size: 0,
      dependenciesSize: 0,
      targets: [],
      sysrootPath: null,
      cargoGpuPaths: [],
      spirvBuilderConfigs: [],
    },
  );
}

function describeBackend(backend: LocatedBackend, context: Context): ListedEntry {
  const { key, path, receipt, toolchains } = backend;
  return {
    key,
    path,
    source: reportSource(receipt.source),
    toolchain: {
      version: receipt.compiler.version,
      host: receipt.host,
      channel: toolchains[0]?.name ?? null,
      sysroot: toolchains[0]?.sysroot ?? null,
    },
    origin: receipt.origin,
    sourceIsClaimed: receipt.sourceIsClaimed,
    tools: receipt.tools,
    installedAt: receipt.installedAt,
    signer: receipt.signer ?? null,
    ...holdingsOf(backend, context),
  };
}

export function listEntries(request: Request, context: Context): Listing {
  const toolchainsOf = toolchainFinder(request, context);
  const skipDamaged = (key: string): [] => {
    warn(context, `${key} is damaged; run \`rgpu-toolchain verify --repair\``);
    return [];
  };
  const entries = listBackends(context.home).flatMap(({ key, backend, isUsable }) => {
    if (!backend || !isUsable) return skipDamaged(key);
    return describeBackend({ ...backend, toolchains: toolchainsOf(backend) }, context);
  });
  const describe = ({ key, folder, library, checker }: Item): ListedLibrary | [] => {
    const receipt = (library ?? checker)?.receipt;
    if (!receipt) return skipDamaged(key);
    const { version, installedAt } = receipt;
    return { key, path: folder, version, size: sizeOf(receipt), installedAt };
  };
  const libraries = listLibraries(context.home).flatMap(describe);
  const checkers = listCheckers(context.home).flatMap(describe);
  const usage = usageOf(context.home);
  const totalSize = usage.reduce((total, { size }) => total + size, 0);
  return { home: context.home, entries, libraries, checkers, usage, totalSize };
}
