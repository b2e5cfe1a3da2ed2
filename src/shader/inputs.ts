// Which files a shader is made from.
import { readFileSync } from 'node:fs';
import { isAbsolute, join, relative, resolve, sep } from 'node:path';
import { RgpuError } from '../support/errors';
import { isFile, listFolder, readText, statOf } from '../support/read';
import { shortHash } from '../support/short-hash';

const MAX_FILES = 20_000;
const MAX_DEPTH = 32;
const NO_SOURCES = /^(\.|target$|node_modules$)|~$/;

export function isInside(path: string, folder: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** The prerequisites in the Makefile rule that cargo writes beside an artifact. */
export function parseDepInfo(text: string): string[] {
  return text.split(/\r?\n/).flatMap((line) => {
    const prerequisites = line.startsWith('#') ? '' : (/:\s(.*)/.exec(line)?.[1] ?? '');
    return (prerequisites.match(/(?:\\ |\S)+/g) ?? []).map((path) => path.replaceAll('\\ ', ' '));
  });
}

/** The sources that cargo names for `NAME.spv.json`; relative ones start at `base`. */
export function sourcesOf(result: string, base: string): string[] {
  return parseDepInfo(readText(result.replace(/\.json$/, '.d')) ?? '').map((path) =>
    resolve(base, path),
  );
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
