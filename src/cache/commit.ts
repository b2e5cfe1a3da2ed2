// Stage beside the destination, write the receipt inside, rename once. This is correct with no
// lock: whoever renames second finds a whole folder there and discards their own.
import { readdir, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { type Digest, digestFile } from '../support/digest';
import { RgpuError, isMissing } from '../support/errors';
import { isFile, statOf } from '../support/read';
import {
  remove,
  renamePatiently,
  sweepTemporaries,
  temporaryIn,
  withScratch,
} from '../support/write';
import { RECEIPT_FILE, RECEIPT_FORMAT, type Receipt } from './receipt';

const ATTEMPTS = 20;

export interface Commit<T> {
  destination: string;
  /** Fills and verifies the stage, and returns the receipt's own fields. */
  fill: (stage: string) => Promise<object>;
  /** What is at the destination, if that is as good as the staged files. */
  existing: (staged: Receipt['files']) => T | null;
}

export async function digestTree(folder: string): Promise<Record<string, Digest>> {
  const found = await readdir(folder, { recursive: true, withFileTypes: true });
  const names = found
    .filter((it) => it.isFile())
    .map((it) => relative(folder, join(it.parentPath, it.name)).replaceAll('\\', '/'))
    .filter((name) => name !== RECEIPT_FILE);
  const files: Record<string, Digest> = {};
  for (const name of names.sort()) files[name] = await digestFile(join(folder, name));
  return files;
}

/** The files that are missing or differ from the receipt. */
export async function damagedFiles(folder: string, receipt: Receipt): Promise<string[]> {
  const damaged = [];
  for (const [name, { sha256 }] of Object.entries(receipt.files)) {
    const path = join(folder, name);
    if (!isFile(path) || (await digestFile(path)).sha256 !== sha256) damaged.push(name);
  }
  return damaged;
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

/** Returns where the folder went, or null if it was not there. */
export async function moveAside(folder: string): Promise<string | null> {
  const aside = temporaryIn(dirname(folder));
  try {
    await renamePatiently(folder, aside);
    return aside;
  } catch (error) {
    if (isMissing(error)) return null;
    throw error;
  }
}

/** Gone at one stroke, so that no reader finds it half removed. */
export async function discardFolder(folder: string): Promise<void> {
  const aside = await moveAside(folder);
  if (aside !== null) await remove(aside);
}

async function swapIn(stage: string, destination: string): Promise<void> {
  const aside = statOf(destination) ? await moveAside(destination) : null;
  try {
    await renamePatiently(stage, destination);
  } catch (error) {
    // A rival that got there first is no failure; the caller looks at what they committed.
    if (!statOf(destination)) {
      if (aside !== null) await renamePatiently(aside, destination);
      throw error;
    }
  }
  if (aside !== null) await remove(aside).catch(() => undefined);
}
