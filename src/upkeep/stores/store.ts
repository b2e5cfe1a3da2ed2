// A store is one kind of thing that we keep, such as compiled `core`s or build logs. Its descriptor
// tells `list`, `verify`, `prune` and `uninstall` how to treat it, so that they need not know each
// kind. An item is a cached backend or SPIRV-Tools library. Most other things belong to an item.
import type { CachedBackend } from '../../cache/entry';
import type { Context } from '../../support/context';
import type { ProbedToolchain } from '../../toolchain/identify';
import type { Item } from '../inventory';

/** A store defines only the members that apply to it. */
export interface Store {
  /** For a store whose contents have keys, locks and leases of their own: lists those contents. */
  items?: (home: string) => Item[];
  /** The folders below the store's own in which a killed run may have left temporary files. */
  subfolders?: (home: string) => string[];

  /** The paths that belong to the item with this key. They add to its size, and go when it does. */
  pathsOf?: (key: string, home: string) => string[];
  /** For a store outside the cache: removes the item's copies there. */
  removeCopies?: (item: Item, toolchains: ProbedToolchain[], context: Context) => Promise<void>;

  /** What the store adds to a backend's row in `list`. */
  describe?: (backend: LocatedBackend, context: Context) => Partial<BackendHoldings>;
  /** For `verify`: the damage in what the store holds for a backend that is itself intact. */
  findProblems?: (backend: LocatedBackend, context: Context) => Promise<Damage[]>;

  /** What `prune` always removes. */
  findLeftovers?: (cache: CacheState, context: Context) => Leftover[];
  /**
   * Those of the paths from `pathsOf` that are quick to make again. To meet a limit on age or size,
   * `prune` removes these before any item.
   */
  evictable?: (home: string) => Evictable[];
}

/** A cached backend, with the toolchains on this machine that can load it. */
export interface LocatedBackend extends CachedBackend {
  toolchains: ProbedToolchain[];
}

/** What all the stores together hold for one backend. */
export interface BackendHoldings {
  /** The bytes of the backend and its cores. */
  size: number;
  /** The bytes of the shader dependencies that it has compiled. They are not part of `size`. */
  dependenciesSize: number;
  /** The targets that have a cached `core`. */
  targets: string[];
  /** The path of its copy in a toolchain's sysroot, if there is one. */
  sysrootPath: string | null;
  /** The paths of its copies in cargo-gpu's cache. */
  cargoGpuPaths: string[];
}

export interface Damage {
  text: string;
  /** Fixes the problem, and returns a phrase that says how. */
  fix: () => Promise<string>;
}

export interface CacheState {
  /** Every backend and library, including damaged ones, by key. */
  items: Map<string, Item>;
  /** Whether a running command holds the lock of the item with this key, or a lease on it. */
  isInUse: (key: string) => boolean;
}

export interface Leftover {
  path: string;
  reason: string;
  remove: () => Promise<unknown>;
}

export interface Evictable {
  path: string;
  /** The key of the item that it belongs to. */
  key: string;
  /** In milliseconds since 1970. */
  lastUsed: number;
}

export function leftovers(
  paths: string[],
  reason: string,
  remove: (path: string) => Promise<unknown>,
): Leftover[] {
  return paths.map((path) => ({ path, reason, remove: () => remove(path) }));
}
