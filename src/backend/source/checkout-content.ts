// A local Rust-GPU checkout has no version or commit to go by, so a digest of its files tells
// whether a backend that was built from it is up to date. File times would not do, because every
// clone in a CI job gives the files new times.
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

/**
 * Digests the checkout at `root`, and those of `packageFolders` that lie outside it. Null if the
 * files cannot all be read, or if one has changed since the time `unchangedSince`.
 */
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

/** Whether the checkout at `root` has the same files as the one that the backend was built from. */
export async function isBuiltFrom(
  { receipt }: CachedBackend,
  root: string,
  context: Context,
): Promise<boolean> {
  if (!receipt.content) return false;
  const outside = receipt.content.outside.map((it) => resolve(root, it));
  return (await contentOf(root, outside, context))?.sha256 === receipt.content.sha256;
}

/**
 * Finds a cached backend that was built from a local checkout with the same files as the one at
 * `root`, wherever that checkout was.
 */
export async function findBuildOfSameFiles(
  id: BackendId,
  root: string,
  context: Context,
): Promise<CachedBackend | null> {
  const folder = dirname(entryFolder(context.home, id));
  for (const key of listKeys(folder).filter((it) => it.startsWith('path-'))) {
    const source = readEntry(join(folder, key))?.receipt.source;
    const cached = source && findEntry(context.home, { ...id, source });
    if (
      cached &&
      lackedByMachine(cached).length === 0 &&
      (await isBuiltFrom(cached, root, context))
    )
      return cached;
  }
  return null;
}
