// Digests of what files hold, for telling whether the inputs of a build have changed.
import { createHash } from 'node:crypto';
import { lstatSync, readFileSync, readlinkSync } from 'node:fs';
import { dirname, isAbsolute, join, parse, sep } from 'node:path';
import { filesUnder, isFile, realPath, statOf } from './read';

/** The clock that stamps files lags behind the system's by up to one tick of the kernel. */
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

/** The time of the last status change is used, since tools such as `cp -p` cannot set it back. */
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

/** An input is compared by all of its content, or only by the file that its links lead to. */
export type Comparison = 'content' | 'link';

/** Reads the inputs of one build, each of them once. A null means "unknown", and equals nothing. */
export class FileContents {
  private readonly startedAt = Date.now();
  private readonly states = new Map<string, string | null>();

  /** `isIgnored` is asked about each file that is found in a folder, together with that folder. */
  constructor(private readonly isIgnored: (file: string, folder: string) => boolean) {}

  /** Returns a text that changes whenever the file or folder does. */
  stateOf(path: string, comparison: Comparison): string | null {
    const key = `${comparison} ${path}`;
    if (!this.states.has(key)) this.states.set(key, this.read(path, comparison));
    return this.states.get(key) ?? null;
  }

  hasState(path: string, comparison: Comparison, state: string | null): boolean {
    return state !== null && this.stateOf(path, comparison) === state;
  }

  /** Returns null if the input changed while the build ran, since a compiler may have seen either state. */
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

/** An input may be unreadable, vanish while it is read, or be a folder of too many files. */
function unlessUnreadable(read: () => string | null): string | null {
  try {
    return read();
  } catch {
    return null;
  }
}
