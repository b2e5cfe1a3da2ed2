// Tells the commands `list`, `verify`, `prune` and `uninstall` how to treat the cached dependencies
// of shaders. They are kept in sets: a set is a folder with the packages that one shader build
// compiled with one backend.
import { discardFolder } from '../../cache/commit';
import {
  backendKeyOf,
  dependencyFolder,
  dependencyKeys,
  readDependencies,
} from '../../cache/dependencies';
import { damagedFiles } from '../../cache/receipt';
import { statOf } from '../../support/read';
import { diskUsage } from '../inventory';
import { type Damage, type Store, leftovers } from './store';

function setKeysOf(backendKey: string, home: string): string[] {
  return dependencyKeys(home, `${backendKey}.`);
}

function foldersOf(backendKey: string, home: string): string[] {
  return setKeysOf(backendKey, home).map((key) => dependencyFolder(home, key));
}

export const dependencies: Store = {
  label: 'dependencies',
  pathsOf: foldersOf,

  describe: ({ key }, { home }) => ({
    dependenciesSize: foldersOf(key, home).reduce((total, it) => total + diskUsage(it), 0),
  }),

  async findProblems(backend, { home }) {
    const problems: Damage[] = [];
    for (const key of setKeysOf(backend.key, home)) {
      const folder = dependencyFolder(home, key);
      const set = readDependencies(home, key);
      if (set && (await damagedFiles(folder, set.receipt)).length === 0) continue;
      // A build may have removed or replaced the set while we read it, which is not damage.
      const now = readDependencies(home, key);
      if (!statOf(folder) || now?.receipt.installedAt !== set?.receipt.installedAt) continue;
      problems.push({
        text: `its compiled dependencies ${folder} are damaged`,
        async fix() {
          await discardFolder(folder);
          return 'removed the dependencies, to be compiled on next use';
        },
      });
    }
    return problems;
  },

  findLeftovers({ items }, { home }) {
    const unusable = dependencyKeys(home)
      .filter((key) => !items.has(backendKeyOf(key)) || !readDependencies(home, key))
      .map((key) => dependencyFolder(home, key));
    return leftovers(unusable, 'unusable dependencies', discardFolder);
  },

  evictable: (home) =>
    dependencyKeys(home).map((key) => ({
      path: dependencyFolder(home, key),
      key: backendKeyOf(key),
    })),
};
