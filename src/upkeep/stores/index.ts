// The table of all stores. To add one, give its folder a line in cache/layout.ts and its descriptor
// a line here; the compiler refuses the first without the second.
import { ownersOfLostFolders } from '../../cache/output-owners';
import { discardFolder } from '../../cache/commit';
import { AREAS, type Area, area, listArea } from '../../cache/layout';
import { listLeases } from '../../cache/lease';
import { obsoleteNotes } from '../../cache/notes';
import { sizeOf } from '../../cache/receipt';
import { isHeld, withLockIfFree } from '../../support/lock';
import { abandonedTemporaries, remove } from '../../support/write';
import { compilerFolders, listBackends, listLibraries } from '../inventory';
import { cargoGpuCopies, sysrootCopies } from './copies';
import { cores } from './cores';
import { dependencies } from './dependencies';
import { type Store, leftovers } from './store';

const ABANDONED = 'left by a dead run';

function pathsIn(home: string, name: Area): string[] {
  return listArea(home, name).map((it) => area(home, name, it));
}

const backends: Store = {
  items: listBackends,
  subfolders: compilerFolders,
  describe: ({ receipt }) => ({ size: sizeOf(receipt) }),
};

const libraries: Store = { items: listLibraries };

/** A temporary file is made beside its destination, so they are found in every store's folders. */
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
    // A dead lock is removed by taking and releasing it. Deleting its folder could remove the lock
    // of a process that has taken it since.
    return leftovers(dead, ABANDONED, (path) =>
      withLockIfFree({ path, purpose: 'pruning', freesSpace: true }, context, () =>
        Promise.resolve(),
      ),
    );
  },
};

/** A build renames its folder for as long as it runs, so every folder that is listed is idle. */
const build: Store = {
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

const IN_CACHE: Record<Area, Store> = {
  // `prune` meets a size limit by removing items in this order. Libraries come after backends,
  // because they are small and save every later build of a backend from compiling C++.
  backends,
  libraries,
  tmp,
  leases,
  locks,
  build,
  logs,
  notes,
  cores,
  dependencies,
  outputs,
};

export const STORES: Store[] = [...Object.values(IN_CACHE), sysrootCopies, cargoGpuCopies];
