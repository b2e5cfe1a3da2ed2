// Tells the commands `list`, `verify`, `prune` and `uninstall` how to treat the cached builds of
// Rust's `core` library, called cores. The cache has a folder of cores for each backend, with a
// subfolder for each target and set of flags.
import { join } from 'node:path';
import { discardFolder } from '../../cache/commit';
import { coreFolder, coreNames, findCore, listCores } from '../../cache/core';
import { coresFolder } from '../../cache/entry';
import { listArea } from '../../cache/layout';
import { damagedFiles, sizeOf } from '../../cache/receipt';
import { type Damage, type Store, leftovers } from './store';

export const cores: Store = {
  label: 'core',
  subfolders: (home) => listArea(home, 'cores').map((key) => coresFolder(home, key)),
  pathsOf: (key, home) => [coresFolder(home, key)],

  describe(backend, { home }) {
    const receipts = listCores(home, backend).map(({ receipt }) => receipt);
    return {
      size: receipts.reduce((total, receipt) => total + sizeOf(receipt), 0),
      targets: [...new Set(receipts.map(({ target }) => target))],
    };
  },

  async findProblems(backend, { home }) {
    const problems: Damage[] = [];
    for (const name of coreNames(home, backend.key)) {
      const core = findCore(home, backend, name);
      if (core && (await damagedFiles(core.folder, core.receipt)).length === 0) continue;
      problems.push({
        text: `its core ${name} is damaged`,
        async fix() {
          await discardFolder(coreFolder(home, backend, name));
          return 'removed the core, to be built on next use';
        },
      });
    }
    return problems;
  },

  findLeftovers({ items, isInUse }, { home }) {
    const unusable = listArea(home, 'cores')
      .filter((key) => !isInUse(key))
      .flatMap((key) => {
        if (!items.has(key)) return [coresFolder(home, key)];
        const backend = items.get(key)?.backend;
        // `backend` is null when the receipt.json that describes it is unreadable. `prune` is about
        // to remove such a backend, and its cores go with it.
        if (!backend) return [];
        return coreNames(home, key)
          .filter((name) => !findCore(home, backend, name))
          .map((name) => coreFolder(home, backend, name));
      });
    return leftovers(unusable, 'core without its backend', discardFolder);
  },

  evictable: (home) =>
    listArea(home, 'cores').flatMap((key) =>
      coreNames(home, key).map((name) => ({ path: join(coresFolder(home, key), name), key })),
    ),
};
