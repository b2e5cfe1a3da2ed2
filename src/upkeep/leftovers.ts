// What a cache holds beside its entries, and can do without.
import { claimsOfLostFolders } from '../cache/claims';
import { discardFolder } from '../cache/commit';
import { coreFolder, coreNames, findCore } from '../cache/core';
import {
  dependencyFolder,
  dependencyKeys,
  backendKeyOf,
  readDependencies,
} from '../cache/dependencies';
import { coresFolder } from '../cache/entry';
import { AREAS, area, listArea } from '../cache/layout';
import { leaseHolder, listLeases } from '../cache/lease';
import { obsoleteNotes } from '../cache/notes';
import type { Context } from '../support/context';
import { isHeld, withLockIfFree } from '../support/lock';
import { abandonedTemporaries, remove } from '../support/write';
import { type Item, compilerFolders } from './inventory';

export interface Leftover {
  path: string;
  reason: string;
  clear: () => Promise<unknown>;
}

export function findLeftovers(items: Item[], context: Context): Leftover[] {
  const { home } = context;
  const isBusy = (key: string): boolean =>
    isHeld(area(home, 'locks', key), context) || leaseHolder(home, key) !== null;
  const as =
    (reason: string, clear: (path: string) => Promise<unknown>) =>
    (path: string): Leftover => ({ path, reason, clear: () => clear(path) });

  const coreKeys = listArea(home, 'cores');
  const parents = [
    home,
    ...AREAS.map((name) => area(home, name)),
    ...compilerFolders(home),
    ...coreKeys.map((key) => coresFolder(home, key)),
  ];
  const entries = new Map(items.map((item) => [item.key, item.entry]));
  const uselessCores = coreKeys
    .filter((key) => !isBusy(key))
    .flatMap((key) => {
      const entry = entries.get(key);
      if (!entry) return entries.has(key) ? [] : [coresFolder(home, key)];
      return coreNames(home, key)
        .filter((name) => !findCore(home, entry, name))
        .map((name) => coreFolder(home, entry, name));
    });
  // Taking a dead lock and letting it go is the one safe way to remove it.
  const passThrough = (path: string): Promise<unknown> =>
    withLockIfFree({ path, purpose: 'pruning', freesSpace: true }, context, () =>
      Promise.resolve(),
    );

  return [
    ...parents.flatMap(abandonedTemporaries).map(as('left by a dead run', remove)),
    ...listLeases(home)
      .filter((lease) => !lease.isLive)
      .map(({ path }) => path)
      .map(as('left by a dead run', remove)),
    ...listArea(home, 'locks')
      .map((name) => area(home, 'locks', name))
      .filter((path) => !isHeld(path, context))
      .map(as('left by a dead run', passThrough)),
    // A running build has renamed its folder, so these are idle.
    ...listArea(home, 'build')
      .map((name) => area(home, 'build', name))
      .map(as('build folder', discardFolder)),
    ...listArea(home, 'logs')
      .filter((name) => !isBusy(name.replace(/\.log$/, '')))
      .map((name) => area(home, 'logs', name))
      .map(as('build log', remove)),
    ...obsoleteNotes(home).map(as('note of an earlier release', remove)),
    ...uselessCores.map(as('core without its backend', discardFolder)),
    ...dependencyKeys(home)
      .filter((key) => !entries.has(backendKeyOf(key)) || !readDependencies(home, key))
      .map((key) => dependencyFolder(home, key))
      .map(as('unusable dependencies', discardFolder)),
    ...claimsOfLostFolders(home).map(as('record of a deleted output folder', remove)),
  ];
}
