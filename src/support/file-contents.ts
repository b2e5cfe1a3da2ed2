// Hashes the contents of files, to tell whether the inputs of a build have changed.
import { createHash } from 'node:crypto';
import { lstatSync, readFileSync, readlinkSync } from 'node:fs';
import { dirname, isAbsolute, join, parse, sep } from 'node:path';
import { filesUnder, isFile, realPath, statOf } from './read';

/** A file's timestamp can be this much too early, as the kernel takes it from a coarse clock. */
const CLOCK_TICK_MS = 20;
/** A file system that stores only whole seconds may round down by this much. */
const COARSE_TICK_MS = 2000;
/** Links may form a loop, so no more than this many are followed for one path. */
const MOST_LINKS = 40;

export function sha256Of(...parts: (string | Buffer)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(`${part.length}:`).update(part);
  return hash.digest('hex');
}

/** Returns the digest of a file's bytes, or `absent` if there is no such file. */
export function digestOfFile(path: string): string {
  return isFile(path) ? sha256Of(readFileSync(path)) : 'absent';
}

function isLink(path: string): boolean {
  try {
    return lstatSync(path).isSymbolicLink();
  } catch {
    return false;
  }
}

/** Returns each symbolic link that the system follows to open the absolute `path`. */
export function linksOnTheWay(path: string): string[] {
  if (realPath(path) === path && statOf(path)) return [];
  const partsOf = (text: string): string[] =>
    text.slice(parse(text).root.length).split(sep === '/' ? '/' : /[\\/]/);
  const links: string[] = [];
  const remaining = partsOf(path);
  let reached = parse(path).root;
  for (let name = remaining.shift(); name !== undefined; name = remaining.shift()) {
    reached = join(reached, name);
    if (!isLink(reached) || links.length === MOST_LINKS) continue;
    links.push(reached);
    const target = readlinkSync(reached);
    remaining.unshift(...partsOf(target));
    reached = isAbsolute(target) ? parse(target).root : dirname(reached);
  }
  return links;
}

/**
 * Whether a file with this ctime may have changed at or after `time`, allowing for coarse
 * timestamps. We use the ctime and not the mtime, which tools such as `cp -p` can set back.
 */
function isAtOrAfter(ctimeMs: number | undefined, time: number): boolean {
  if (ctimeMs === undefined) return false;
  return ctimeMs + (ctimeMs % 1000 === 0 ? COARSE_TICK_MS : CLOCK_TICK_MS) >= time;
}

function wasRelinkedSince(path: string, time: number): boolean {
  return linksOnTheWay(path).some((link) => isAtOrAfter(lstatSync(link).ctimeMs, time));
}

/** Whether the file, or a link on the way to it, may have changed at or after `time`. */
export function mayHaveChangedSince(path: string, time: number): boolean {
  return isAtOrAfter(statOf(path)?.ctimeMs, time) || wasRelinkedSince(path, time);
}

/**
 * How an input is compared between builds. `content` hashes its files. `link` compares only the
 * path that it resolves to through symbolic links, which suits a file whose content cargo checks.
 */
export type Comparison = 'content' | 'link';

/**
 * Reads the state of each input of one build, and remembers it so that no input is read twice. A
 * state is a hash or a resolved path. A null state means "unknown", and matches no other state.
 */
export class FileContents {
  private readonly startedAt = Date.now();
  private readonly states = new Map<string, string | null>();

  /**
   * When an input is a folder, `isIgnored` is called with each file under it and with that folder.
   * The files for which it returns true do not count as part of the input.
   */
  constructor(private readonly isIgnored: (file: string, folder: string) => boolean) {}

  /** Returns the state of a file or folder, as it was when this object first read it. */
  stateOf(path: string, comparison: Comparison): string | null {
    const key = `${comparison} ${path}`;
    if (!this.states.has(key)) this.states.set(key, this.read(path, comparison));
    return this.states.get(key) ?? null;
  }

  hasState(path: string, comparison: Comparison, state: string | null): boolean {
    return state !== null && this.stateOf(path, comparison) === state;
  }

  /**
   * Like `stateOf`, but returns null if the input may have changed since this object was created at
   * the start of the build. The compiler may then have read either the old or the new version.
   */
  settledStateOf(path: string, comparison: Comparison): string | null {
    const state = this.stateOf(path, comparison);
    return unlessUnreadable(() => {
      const hasChanged =
        comparison === 'link'
          ? wasRelinkedSince(path, this.startedAt)
          : this.filesAt(path).some((file) => mayHaveChangedSince(file, this.startedAt));
      return hasChanged ? null : state;
    });
  }

  private filesAt(path: string): string[] {
    return filesUnder(path).filter((file) => file === path || !this.isIgnored(file, path));
  }

  private read(path: string, comparison: Comparison): string | null {
    return unlessUnreadable(() =>
      comparison === 'link'
        ? realPath(path)
        : sha256Of(...this.filesAt(path).flatMap((file) => [realPath(file), digestOfFile(file)])),
    );
  }
}

/**
 * Returns the result of `read`, or null if it throws. That happens if an input is unreadable,
 * vanishes while it is read, or is a folder with too many files.
 */
function unlessUnreadable(read: () => string | null): string | null {
  try {
    return read();
  } catch {
    return null;
  }
}
