// Which source files a folder holds.
import { readFileSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import { RgpuError } from './errors';
import { isFile, listFolder, statOf } from './read';
import { shortHash } from './short-hash';

const MAX_FILES = 20_000;
const MAX_DEPTH = 32;
const NO_SOURCES = /^(\.|target$|node_modules$)|~$/;

export function isInside(path: string, folder: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** The files at or under `path`, without hidden ones, editors' backups and build output. */
export function filesUnder(path: string, found: string[] = [], depth = 0): string[] {
  if (!statOf(path)?.isDirectory()) {
    found.push(path);
  } else if (depth < MAX_DEPTH) {
    for (const name of listFolder(path))
      if (!NO_SOURCES.test(name)) filesUnder(join(path, name), found, depth + 1);
  }
  if (found.length <= MAX_FILES) return found;
  throw new RgpuError(
    'too-large',
    `more than ${MAX_FILES} files would have to be watched near ${path}`,
    'name narrower paths',
  );
}

/** Changes whenever the content of one of these files does. */
export function contentSignature(files: string[]): string {
  return shortHash(
    ...files.map((file) => (isFile(file) ? shortHash(file, readFileSync(file, 'latin1')) : '')),
  );
}
