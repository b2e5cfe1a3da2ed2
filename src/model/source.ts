/**
 * The kind of a published release, spelled as in JSON and in stored files. Everywhere else in the
 * code, a registry is a place that offers prebuilt backends.
 */
export const CRATES_IO = 'registry';

/** Which Rust-GPU, exactly. `version` is what the revision calls itself, when that is known. */
export type Source =
  | { kind: typeof CRATES_IO; version: string }
  | { kind: 'git'; url: string; commit: string; version: string | null }
  /** `path` is the root of the checkout, without symlinks. */
  | { kind: 'path'; path: string; version: string | null };

/** A source as a user names it. `rev` is anything that git resolves; null is the default branch. */
export type NamedSource =
  | { kind: typeof CRATES_IO; version: string }
  | { kind: 'git'; url: string; rev: string | null }
  | { kind: 'path'; path: string };

/** A source as far as it is known, in the shape that `--json` prints. */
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

/** Equal for sources with the same files. A commit is the same under every URL and on every fork. */
export function revisionOf(source: Source): string {
  if (source.kind === CRATES_IO) return `${CRATES_IO}:${source.version}`;
  return source.kind === 'git' ? `git:${source.commit}` : `path:${source.path}`;
}

export function describeSource(source: Source): string {
  if (source.kind === CRATES_IO) return `Rust-GPU ${source.version}`;
  if (source.kind === 'path') return `Rust-GPU at ${source.path}`;
  return `Rust-GPU ${source.commit.slice(0, 10)} from ${withoutCredentials(source.url)}`;
}

/** Keeps the `git@` of ssh, which is no secret. */
export function withoutCredentials(text: string): string {
  return text.replace(/(https?:\/\/)[^/\s]*@/gi, '$1');
}

export function sourceToStore(source: Source): Source {
  return source.kind === 'git' ? { ...source, url: withoutCredentials(source.url) } : source;
}

/** Fills in what a revision calls itself, where that is not known yet. */
export function withVersion(source: Source, version: string | null = null): Source {
  return source.kind === CRATES_IO ? source : { ...source, version: source.version ?? version };
}
