// The store of our copies of spirv-builder, which projects name in their cargo config. Removing a
// backend changes no project, so its copies stay: their build scripts then say what to run.
import { discardFolder } from '../../cache/commit';
import { damagedFiles } from '../../cache/receipt';
import { configIn, entryIn } from '../../interop/spirv-builder/config-entry';
import {
  type BuilderCopy,
  backendsOfCopy,
  copyFolders,
  readCopy,
  workspaceLock,
} from '../../interop/spirv-builder/copy';
import { SET_UP, TAKE_BACK } from '../../interop/spirv-builder/status';
import { type Context, warn } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { withLockIfFree } from '../../support/lock';
import type { Damage, Leftover, Store } from './store';

function isInUse({ path, receipt }: BuilderCopy): boolean {
  try {
    return entryIn(receipt.root)?.path === path;
  } catch (error) {
    // The user may be in the middle of editing a config that has our entry and is not valid TOML.
    if (error instanceof RgpuError) return true;
    throw error;
  }
}

/** The copies through which projects load the backend with this key. */
function copiesUsing(key: string, home: string): BuilderCopy[] {
  return copyFolders(home)
    .flatMap((folder) => readCopy(folder) ?? [])
    .filter((copy) => backendsOfCopy(copy).some((it) => it.key === key) && isInUse(copy));
}

function leftoverIn(folder: string, context: Context): Leftover[] {
  const copy = readCopy(folder);
  if (!copy) return [{ path: folder, reason: 'damaged', remove: () => discardFolder(folder) }];
  if (isInUse(copy)) return [];
  // An install writes the copy before its entry, and holds this lock until it has written both.
  const lock = { ...workspaceLock(copy.receipt.root, context.home), freesSpace: true };
  const remove = (): Promise<unknown> =>
    withLockIfFree(lock, context, async () => {
      if (!isInUse(copy)) await discardFolder(folder);
    });
  return [{ path: folder, reason: 'spirv-builder that no project uses', remove }];
}

export const overrides: Store = {
  describe: ({ key }, { home }) => ({
    spirvBuilderConfigs: copiesUsing(key, home).map(({ receipt }) => configIn(receipt.root)),
  }),

  removeCopies({ key }, _, context) {
    for (const { receipt } of copiesUsing(key, context.home)) {
      const message = `spirv-builder in ${receipt.root} is set up to use ${key}`;
      warn(context, `${message}; before you build there, ${SET_UP}, or ${TAKE_BACK}`);
    }
    return Promise.resolve();
  },

  async findProblems({ key }, { home }) {
    const problems: Damage[] = [];
    for (const { folder, receipt } of copiesUsing(key, home)) {
      if ((await damagedFiles(folder, receipt)).length === 0) continue;
      problems.push({
        text: `its copy of spirv-builder for ${receipt.root} is damaged`,
        async fix() {
          await discardFolder(folder);
          return `removed that copy; ${SET_UP} in ${receipt.root}`;
        },
      });
    }
    return problems;
  },

  findLeftovers: (_, context) =>
    copyFolders(context.home).flatMap((folder) => leftoverIn(folder, context)),
};
