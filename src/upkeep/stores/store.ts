// A store is one kind of thing that we keep, such as builds of Rust's `core` library or build logs.
// Its `Store` object tells the commands `list`, `verify`, `prune` and `uninstall` how to treat it,
// so that they need not know each kind. An item is a cached backend, SPIRV-Tools library or naga
// checker, and its key is the name of its folder. Most other things belong to an item.
import type { CachedBackend } from '../../cache/entry';
import type { Context } from '../../support/context';
import type { ProbedToolchain } from '../../toolchain/identify';
import type { Item } from '../inventory';

/** A store defines only the members that apply to it. */
export interface Store {
  /** What `list` calls the store in its table of sizes. A store without a label counts as other. */
  label?: string;
  /** Lists the store's items. Only those of backends, libraries and naga checkers have any. */
  items?: (home: string) => Item[];
  /** The folders below the store's own in which a killed run may have left temporary files. */
  subfolders?: (home: string) => string[];

  /**
   * The store's paths that belong to the item with this key. They count towards the item's size,
   * and are removed with it.
   */
  pathsOf?: (key: string, home: string) => string[];
  /** Before an item is removed: removes its copies outside the cache, or warns of who uses it. */
  removeCopies?: (item: Item, toolchains: ProbedToolchain[], context: Context) => Promise<void>;

  /** What the store adds to a backend's row in `list`. */
  describe?: (backend: LocatedBackend, context: Context) => Partial<BackendHoldings>;
  /** For `verify`: the damage in what the store holds for a backend that is itself intact. */
  findProblems?: (backend: LocatedBackend, context: Context) => Promise<Damage[]>;

  /**
   * Lists what `prune` removes even without a limit on age or size, such as a killed run's files.
   */
  findLeftovers?: (cache: CacheState, context: Context) => Leftover[];
  /**
   * Lists the store's folders that a build makes again when it needs them. `prune` removes those
   * that have long gone unused, and to meet a limit on size it removes them before any item. A
   * command that uses such a folder calls `markUsed` of cache/last-use.ts.
   */
  evictable?: (home: string) => Evictable[];
}

/** A cached backend, with the toolchains on this machine that can load it. */
export interface LocatedBackend extends CachedBackend {
  toolchains: ProbedToolchain[];
}

/** What all the stores together hold for one backend. */
export interface BackendHoldings {
  /** The size in bytes of the backend and of the `core` libraries that it has compiled. */
  size: number;
  /** The bytes of the shader dependencies that it has compiled. They are not part of `size`. */
  dependenciesSize: number;
  /** The SPIR-V targets for which the cache has a `core` library compiled by this backend. */
  targets: string[];
  /** The path of its copy in a toolchain's sysroot, if there is one. */
  sysrootPath: string | null;
  /** The paths of its copies in cargo-gpu's cache. */
  cargoGpuPaths: string[];
  /** The cargo config files of the projects whose spirv-builder is set up to use it. */
  spirvBuilderConfigs: string[];
}

export interface Damage {
  text: string;
  /** Fixes the problem, and returns a phrase that says how. */
  fix: () => Promise<string>;
}

export interface CacheState {
  /** Every backend and library, including damaged ones, by key. */
  items: Map<string, Item>;
  /**
   * Whether a running command holds the lock of the item with this key, or has a lease on it: a
   * file that declares the item to be in use.
   */
  isInUse: (key: string) => boolean;
}

export interface Leftover {
  path: string;
  reason: string;
  remove: () => Promise<unknown>;
}

export interface Evictable {
  path: string;
  /** The key of the item that it is or belongs to. It stays while a command uses that item. */
  key: string;
}

export function leftovers(
  paths: string[],
  reason: string,
  remove: (path: string) => Promise<unknown>,
): Leftover[] {
  return paths.map((path) => ({ path, reason, remove: () => remove(path) }));
}
