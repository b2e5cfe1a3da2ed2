// The table of all stores. A store is one kind of thing that we keep on disk, such as backends or
// build logs, and its `Store` object tells the commands `list`, `verify`, `prune` and `uninstall`
// how to treat it. To add one, list its folder in cache/layout.ts and its `Store` in `IN_CACHE`
// below. TypeScript reports an error if a folder has no `Store`.
import { ownersOfLostFolders } from '../../cache/output-owners';
import { discardFolder } from '../../cache/commit';
import { AREAS, type Area, area, listArea } from '../../cache/layout';
import { listLeases } from '../../cache/lease';
import { obsoleteNotes } from '../../cache/notes';
import { sizeOf } from '../../cache/receipt';
import { isHeld, withLockIfFree } from '../../support/lock';
import { abandonedTemporaries, remove } from '../../support/write';
import { compilerFolders, listBackends, listCheckers, listLibraries } from '../inventory';
import { cargoGpuCopies, sysrootCopies } from './copies';
import { cores } from './cores';
import { dependencies } from './dependencies';
import { overrides } from './overrides';
import { type Store, leftovers } from './store';

const ABANDONED = 'left by a dead run';

function pathsIn(home: string, name: Area): string[] {
  return listArea(home, name).map((it) => area(home, name, it));
}

const backends: Store = {
  label: 'backends',
  items: listBackends,
  subfolders: compilerFolders,
  describe: ({ receipt }) => ({ size: sizeOf(receipt) }),
};

const libraries: Store = { label: 'SPIRV-Tools', items: listLibraries };

/** The programs with which `--validate wgpu` loads a module, one for each version of naga. */
const checkers: Store = {
  label: 'naga checkers',
  items: listCheckers,
  evictable: (home) => listCheckers(home).map(({ folder, key }) => ({ path: folder, key })),
};

/**
 * The temporary files that killed runs have left. A temporary file is made beside its destination,
 * so every folder of the cache is searched, and not only `tmp`.
 */
const tmp: Store = {
  findLeftovers(_, { home }) {
    const folders = [
      home,
      ...AREAS.map((name) => area(home, name)),
      ...STORES.flatMap((store) => store.subfolders?.(home) ?? []),
    ];
    return leftovers(folders.flatMap(abandonedTemporaries), ABANDONED, remove);
  },
};

const leases: Store = {
  findLeftovers(_, { home }) {
    const dead = listLeases(home).flatMap(({ path, isLive }) => (isLive ? [] : path));
    return leftovers(dead, ABANDONED, remove);
  },
};

const locks: Store = {
  findLeftovers(_, context) {
    const dead = pathsIn(context.home, 'locks').filter((path) => !isHeld(path, context));
    // A lock is a folder. One whose owner has died is removed by taking and releasing it. Simply
    // deleting the folder would be unsafe, since another process may have taken the lock meanwhile.
    return leftovers(dead, ABANDONED, (path) =>
      withLockIfFree({ path, purpose: 'pruning', freesSpace: true }, context, () =>
        Promise.resolve(),
      ),
    );
  },
};

/**
 * The folders in which cargo compiles backends. A running build gives its folder a temporary name,
 * which `pathsIn` does not list, so every listed folder is idle and can be removed.
 */
const build: Store = {
  label: 'build folders',
  findLeftovers: (_, { home }) => leftovers(pathsIn(home, 'build'), 'build folder', discardFolder),
};

const logs: Store = {
  pathsOf: (key, home) => [area(home, 'logs', `${key}.log`)],
  findLeftovers({ isInUse }, { home }) {
    const finished = listArea(home, 'logs')
      .filter((name) => !isInUse(name.replace(/\.log$/, '')))
      .map((name) => area(home, 'logs', name));
    return leftovers(finished, 'build log', remove);
  },
};

const notes: Store = {
  findLeftovers: (_, { home }) =>
    leftovers(obsoleteNotes(home), 'note of an earlier release', remove),
};

const outputs: Store = {
  findLeftovers: (_, { home }) =>
    leftovers(ownersOfLostFolders(home), 'record of a deleted output folder', remove),
};

export const IN_CACHE: Record<Area, Store> = {
  // The order of the first two matters. When the cache exceeds its size limit, `prune` removes
  // backends before `libraries`, the compiled SPIRV-Tools. Those are kept longest, because they are
  // small and save every later build of a backend from compiling C++.
  backends,
  libraries,
  tmp,
  leases,
  locks,
  build,
  logs,
  notes,
  // Dependencies are removed for the size limit before the cores that they were compiled against.
  dependencies,
  cores,
  checkers,
  overrides,
  outputs,
};

export const STORES: Store[] = [...Object.values(IN_CACHE), sysrootCopies, cargoGpuCopies];
