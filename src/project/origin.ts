// Describes where a package comes from: a registry, a git repository or a path. Cargo.toml and
// Cargo.lock write that differently, so this file also compares the two forms.

export interface GitOrigin {
  kind: 'git';
  url: string;
  /** The git reference: `branch=main`, `tag=v1` or `rev=abc`, or '' for the default branch. */
  reference: string;
}

export type RemoteOrigin =
  | { kind: 'crates-io' }
  /** A crate registry other than crates.io, given by its name or its URL. */
  | { kind: 'other-index'; name: string }
  | GitOrigin;

export type PackageOrigin = RemoteOrigin | { kind: 'path'; dir: string };

const FROM_CRATES_IO: RemoteOrigin = { kind: 'crates-io' };
const CRATES_IO_INDEX = 'https://github.com/rust-lang/crates.io-index';
const CRATES_IO_ID = `registry+${CRATES_IO_INDEX}`;
const CRATES_IO_NAMES = ['crates-io', CRATES_IO_INDEX, 'sparse+https://index.crates.io/'];

export function indexNamed(name: string): RemoteOrigin {
  return CRATES_IO_NAMES.includes(name) ? FROM_CRATES_IO : { kind: 'other-index', name };
}

/** Parses the `source` field of a package in a lockfile or in the output of `cargo metadata`. */
export function parseSourceId(id: string): RemoteOrigin {
  if (!id.startsWith('git+')) return indexNamed(id.replace(/^registry\+/, ''));
  const [, url = '', query = ''] = /^git\+([^?#]*)\??([^#]*)/.exec(id) ?? [];
  const decoded = /[%+]/.test(query) ? [...new URLSearchParams(query)][0]?.join('=') : query;
  return { kind: 'git', url, reference: (decoded ?? '').replace(/^ref=/, 'branch=') };
}

export function commitOfSourceId(id: string): string | null {
  return /#([\da-f]{40}|[\da-f]{64})$/.exec(id)?.[1] ?? null;
}

/**
 * Normalises a git URL only as far as cargo does. For example, the ssh and https URLs of one
 * repository stay different, because cargo treats them as different sources.
 */
function canonicalUrl(text: string): string {
  if (!URL.canParse(text)) return text;
  const url = new URL(text);
  const href = url.href.replace(/\/$/, '');
  const isGitHub = url.hostname === 'github.com';
  return (isGitHub ? href.toLowerCase().replace(/^http:/, 'https:') : href).replace(/\.git$/, '');
}

export function isSameUrl(left: string, right: string): boolean {
  return left === right || canonicalUrl(left) === canonicalUrl(right);
}

/** Whether a locked package whose source id is `id` (null for a path) comes from `origin`. */
export function comesFrom(id: string | null, origin: PackageOrigin, lockVersion: number): boolean {
  if (id === null || origin.kind === 'path') return id === null && origin.kind === 'path';
  if (id === CRATES_IO_ID) return origin.kind === 'crates-io';
  const locked = parseSourceId(id);
  if (locked.kind !== 'git' || origin.kind !== 'git') return locked.kind === origin.kind;
  // Lockfile formats 1 and 2 record `branch = "master"` as if it were the default branch.
  const isOldMaster =
    lockVersion <= 2 && locked.reference === '' && origin.reference === 'branch=master';
  return (
    (locked.reference === origin.reference || isOldMaster) && isSameUrl(locked.url, origin.url)
  );
}

/** Returns the full or abbreviated commit hash in a git origin's `rev`, or null if it has none. */
export function namedCommit(origin: PackageOrigin): string | null {
  if (origin.kind !== 'git') return null;
  return /^rev=([\da-f]{7,40})$/i.exec(origin.reference)?.[1]?.toLowerCase() ?? null;
}
