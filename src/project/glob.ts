// Matches the glob patterns that cargo allows in `workspace.members` and in package names: `*`,
// `?`, `[a-z]`, `[!a]` and `**`.
import { isAbsolute, join, parse, sep } from 'node:path';
import { isFolder, listFolder, realPath } from '../support/read';

const WILDCARD = /[*?[]/;
const TOKEN = /\[(!?)(.[^\]]*)\]|./gsu;

/** A token is either a test for one character, or null for `*`. */
type Token = ((character: string) => boolean) | null;

function tokensOf(segment: string): Token[] {
  if (segment === '*') return [null];
  return [...segment.matchAll(TOKEN)].map(([text, negation, set]): Token => {
    if (text === '*') return null;
    if (set === undefined) return (character) => text === '?' || character === text;
    const ranges = [...set.matchAll(/(.)(?:-(.))?/gsu)];
    return (character) =>
      ranges.some(([, low = '', high = low]) => low <= character && character <= high) !==
      (negation === '!');
  });
}

/**
 * Whether `name` matches the pattern's tokens. On a mismatch, this backtracks only to the last `*`.
 * The pattern is not turned into a regular expression, which could take exponential time.
 */
function matches(tokens: Token[], name: string): boolean {
  const characters = [...name];
  let [next, star, resume] = [0, -1, 0];
  for (let at = 0; at < characters.length;) {
    const token = tokens[next];
    if (token === null) [star, resume] = [next++, at];
    else if (token?.(characters[at] ?? '')) [next, at] = [next + 1, at + 1];
    else if (star < 0) return false;
    else [next, at] = [star + 1, ++resume];
  }
  return tokens.slice(next).every((token) => token === null);
}

function subfolders(folder: string, accept: (name: string) => boolean): string[] {
  return listFolder(folder)
    .filter(accept)
    .map((name) => join(folder, name))
    .filter(isFolder);
}

function stepTowards(folder: string, goal: string, accept: (name: string) => boolean): string[] {
  const [name] = goal.startsWith(folder + sep) ? goal.slice(folder.length + 1).split(sep) : [];
  return name !== undefined && accept(name) ? [folder + sep + name] : [];
}

function withDescendants(folders: string[]): string[] {
  // Folders are keyed by real path, so that a symlink to an ancestor cannot cause an endless loop.
  const found = new Map(folders.map((folder) => [realPath(folder), folder]));
  for (const folder of found.values()) {
    for (const child of subfolders(folder, () => true)) {
      const real = realPath(child);
      if (!found.has(real)) found.set(real, child);
    }
  }
  return [...found.values()];
}

export function matchesPattern(pattern: string, name: string): boolean {
  return matches(tokensOf(pattern), name);
}

export function isPattern(text: string): boolean {
  return WILDCARD.test(text);
}

/**
 * Returns the folders that a pattern matches, starting from `base`. If `towards` is given,
 * wildcards other than `**` match only that path and its ancestors, which saves listing folders.
 */
export function expandFolders(base: string, pattern: string, towards?: string): string[] {
  const root = isAbsolute(pattern) ? parse(pattern).root : '';
  let folders = [root || base];
  for (const segment of pattern.slice(root.length).split(sep === '/' ? '/' : /[\\/]/)) {
    if (segment === '**') folders = withDescendants(folders);
    else if (isPattern(segment)) {
      const tokens = tokensOf(segment);
      const accept = (name: string): boolean => matches(tokens, name);
      folders = folders.flatMap((folder) =>
        towards === undefined ? subfolders(folder, accept) : stepTowards(folder, towards, accept),
      );
    } else folders = folders.map((folder) => join(folder, segment));
  }
  return folders;
}
