// Describes a "source", which is where Rust-GPU's code comes from: a crates.io release, a git
// commit or a local checkout.

/**
 * The `kind` of a source that is a crates.io release. The value is `registry` because our JSON
 * output and cache files spell it so. The code uses this constant instead of that word, which
 * elsewhere usually means a place that holds prebuilt backends.
 */
export const CRATES_IO = 'registry';

/** An exact revision of Rust-GPU. `version` is the version in its Cargo.toml, if that is known. */
export type Source =
  | { kind: typeof CRATES_IO; version: string }
  | { kind: 'git'; url: string; commit: string; version: string | null }
  /** `path` is the root of a local checkout, with symlinks resolved. */
  | { kind: 'path'; path: string; version: string | null };

/** A source as the user gives it. `rev` is any git revision, or null for the default branch. */
export type NamedSource =
  | { kind: typeof CRATES_IO; version: string }
  | { kind: 'git'; url: string; rev: string | null }
  | { kind: 'path'; path: string };

/** A source in the form that `--json` prints. Fields that are unknown or do not apply are null. */
export interface SourceReport {
  kind: Source['kind'] | null;
  version: string | null;
  url: string | null;
  commit: string | null;
  path: string | null;
}

export const BACKEND_CRATE = 'rustc_codegen_spirv';

export function reportSource(known: Partial<SourceReport>): SourceReport {
  const { kind = null, version = null, url = null, commit = null, path = null } = known;
  return { kind, version, url: url === null ? null : withoutCredentials(url), commit, path };
}

/**
 * Returns a key that is equal for sources with the same files. It leaves out the git URL, because a
 * commit has the same files on every fork.
 */
export function revisionOf(source: Source): string {
  if (source.kind === CRATES_IO) return `${CRATES_IO}:${source.version}`;
  return source.kind === 'git' ? `git:${source.commit}` : `path:${source.path}`;
}

export function describeSource(source: Source): string {
  if (source.kind === CRATES_IO) return `Rust-GPU ${source.version}`;
  if (source.kind === 'path') return `Rust-GPU at ${source.path}`;
  return `Rust-GPU ${source.commit.slice(0, 10)} from ${withoutCredentials(source.url)}`;
}

/**
 * Removes the user names and passwords from the HTTP(S) URLs in a text. ssh URLs are left alone,
 * because their `git@` is not secret.
 */
export function withoutCredentials(text: string): string {
  return text.replace(/(https?:\/\/)[^/\s]*@/gi, '$1');
}

export function sourceToStore(source: Source): Source {
  return source.kind === 'git' ? { ...source, url: withoutCredentials(source.url) } : source;
}

/** Returns the source with its `version` filled in, unless it already has one. */
export function withVersion(source: Source, version: string | null = null): Source {
  return source.kind === CRATES_IO ? source : { ...source, version: source.version ?? version };
}
