// A local checkout has no revision, so its files tell whether a backend built from it is current.
// File times cannot: a CI job gets new ones with each clone.
import { readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import {
  type CheckoutContent,
  type CachedBackend,
  entryFolder,
  findEntry,
  lackedByMachine,
  readEntry,
} from '../../cache/entry';
import { listKeys } from '../../cache/layout';
import type { BackendId } from '../../model/backend-id';
import type { Context } from '../../support/context';
import { hasCode } from '../../support/errors';
import { filesUnder, isInside, statOf } from '../../support/read';

const withSlashes = (path: string): string => path.replaceAll('\\', '/');

/** Null for a checkout that is too large to read, or that has changed since `unchangedSince`. */
export async function contentOf(
  root: string,
  packageFolders: string[],
  context: Context,
  unchangedSince = Infinity,
): Promise<CheckoutContent | null> {
  const { createHash } = await import('node:crypto');
  const outside = [...new Set(packageFolders)].filter((it) => !isInside(it, root)).sort();
  const hash = createHash('sha256');
  try {
    for (const file of [root, join(root, '.cargo'), ...outside].flatMap((it) => filesUnder(it))) {
      const stats = statOf(file);
      if (!stats?.isFile() || isInside(file, context.home)) continue;
      if (stats.ctimeMs > unchangedSince) return null;
      hash
        .update(`${withSlashes(relative(root, file))}\0${stats.size}\0`)
        .update(readFileSync(file));
    }
  } catch (error) {
    if (hasCode(error, 'too-large', 'ENOENT', 'EACCES', 'ERR_FS_FILE_TOO_LARGE')) return null;
    throw error;
  }
  return {
    outside: outside.map((it) => withSlashes(relative(root, it))),
    sha256: hash.digest('hex'),
  };
}

/** Whether the checkout at `root` holds what the entry was built from. */
export async function isBuiltFrom(
  { receipt }: CachedBackend,
  root: string,
  context: Context,
): Promise<boolean> {
  if (!receipt.content) return false;
  const outside = receipt.content.outside.map((it) => resolve(root, it));
  return (await contentOf(root, outside, context))?.sha256 === receipt.content.sha256;
}

/** An entry that was built from the same files in another folder. */
export async function findTwin(
  id: BackendId,
  root: string,
  context: Context,
): Promise<CachedBackend | null> {
  const folder = dirname(entryFolder(context.home, id));
  for (const key of listKeys(folder).filter((it) => it.startsWith('path-'))) {
    const source = readEntry(join(folder, key))?.receipt.source;
    const entry = source && findEntry(context.home, { ...id, source });
    if (entry && lackedByMachine(entry).length === 0 && (await isBuiltFrom(entry, root, context)))
      return entry;
  }
  return null;
}
