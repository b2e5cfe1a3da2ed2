// Adds a folder to the cache atomically. The files and their receipt, a JSON file that lists them
// with their digests, are written into a staging folder beside the destination, which is then
// renamed once. This is correct even without a lock: a process that comes second finds a complete
// folder at the destination, and discards its own.
import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { RgpuError, isMissing } from '../support/errors';
import { statOf } from '../support/read';
import {
  remove,
  renamePatiently,
  sweepTemporaries,
  temporaryIn,
  withScratch,
} from '../support/write';
import { RECEIPT_FILE, RECEIPT_FORMAT, type Receipt, digestTree } from './receipt';

const ATTEMPTS = 20;

export interface Commit<T> {
  destination: string;
  /**
   * Fills the staging folder and checks its files. Returns the fields for the receipt, to which
   * `commitFolder` adds `format` and `files`.
   */
  fill: (stage: string) => Promise<object>;
  /**
   * Reads what is at the destination, given the digests of the staged files. Returns null if the
   * staged folder should be moved there, and otherwise the result for `commitFolder` to return.
   */
  existing: (staged: Receipt['files']) => T | null;
}

export async function commitFolder<T>({ destination, fill, existing }: Commit<T>): Promise<T> {
  const parent = dirname(destination);
  await sweepTemporaries(parent);
  return withScratch(parent, async (stage) => {
    const fields = await fill(stage);
    const files = await digestTree(stage);
    const receipt = JSON.stringify({ format: RECEIPT_FORMAT, ...fields, files }, null, 2);
    await writeFile(join(stage, RECEIPT_FILE), receipt);
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const committed = existing(files);
      if (committed !== null) return committed;
      if (statOf(stage)) await swapIn(stage, destination);
    }
    const message = `${destination} kept changing while it was being installed`;
    throw new RgpuError('io', message, 'run this again once other commands leave it alone');
  });
}

/** Renames the folder to a temporary name and returns that, or null if there is no such folder. */
async function moveAside(folder: string): Promise<string | null> {
  const aside = temporaryIn(dirname(folder));
  try {
    await renamePatiently(folder, aside);
    return aside;
  } catch (error) {
    if (isMissing(error)) return null;
    throw error;
  }
}

/** Renames the folder before removing it, so that no reader finds it half removed. */
export async function discardFolder(folder: string): Promise<void> {
  const aside = await moveAside(folder);
  if (aside !== null) await remove(aside);
}

async function swapIn(stage: string, destination: string): Promise<void> {
  const aside = statOf(destination) ? await moveAside(destination) : null;
  try {
    await renamePatiently(stage, destination);
  } catch (error) {
    // If another process has filled the destination meanwhile, the failed rename is no error: the
    // next attempt of `commitFolder` checks what is there.
    if (!statOf(destination)) {
      if (aside !== null) await renamePatiently(aside, destination);
      throw error;
    }
  }
  if (aside !== null) await remove(aside).catch(() => undefined);
}
