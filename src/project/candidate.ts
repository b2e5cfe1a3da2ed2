// Works out which Rust-GPU source (a release, a git commit or a local checkout) a spirv-std package
// belongs to. The result is a `Candidate`, which holds that source or the reason why it is unknown.
import { basename, dirname, join } from 'node:path';
import {
  BACKEND_CRATE,
  CRATES_IO,
  type Source,
  revisionOf,
  withoutCredentials,
} from '../model/source';
import { isFile, realPath } from '../support/read';
import type { Dependency } from './dependency';
import type { Candidate } from './graph';
import { ancestorsOf } from './manifests';
import { type RemoteOrigin, commitOfSourceId, namedCommit, parseSourceId } from './origin';
import { exactVersion } from './requirement';

const FULL_COMMIT_LENGTH = 40;

function certainCandidate(source: Source): Candidate {
  return { key: revisionOf(source), source, known: source, uncertainty: null };
}

export function uncertainCandidate(uncertainty: string, known: Candidate['known'] = {}): Candidate {
  return { key: uncertainty, source: null, known, uncertainty };
}

function fromOtherIndex(name: string): Candidate {
  const uncertainty = `spirv-std comes from the registry ${withoutCredentials(name)}, and may differ from the crates.io release`;
  const remedy =
    'name its Rust-GPU with --rust-gpu VERSION, --git URL --rev REV or --path CHECKOUT';
  return { ...uncertainCandidate(uncertainty), remedy };
}

export function missingCandidate(dir: string, manifestPath: string): Candidate {
  const uncertainty = `${manifestPath} takes spirv-std from ${dir}, where that package does not exist`;
  const remedy = 'check Rust-GPU out there, or correct the `path`';
  return { ...uncertainCandidate(uncertainty, { kind: 'path' }), remedy };
}

/** Returns the candidate for a spirv-std on disk, whose source is the checkout that contains it. */
export function localCandidate(dir: string, version: string): Candidate {
  const real = realPath(dir);
  const holdsBackend = (folder: string): boolean =>
    ['crates', '.'].some((it) => isFile(join(folder, it, BACKEND_CRATE, 'Cargo.toml')));
  const parent = dirname(real);
  const path =
    basename(parent) === 'crates'
      ? dirname(parent)
      : (ancestorsOf(real).find(holdsBackend) ?? real);
  return certainCandidate({ kind: 'path', path, version });
}

export function lockedCandidate(sourceId: string, version: string): Candidate {
  const origin = parseSourceId(sourceId);
  if (origin.kind === 'crates-io') return certainCandidate({ kind: CRATES_IO, version });
  if (origin.kind === 'other-index') return fromOtherIndex(origin.name);
  const commit = commitOfSourceId(sourceId);
  if (commit !== null) return certainCandidate({ kind: 'git', url: origin.url, commit, version });
  return uncertainCandidate('Cargo.lock has no commit for spirv-std', knownOf(origin));
}

/**
 * Returns the candidate for a spirv-std that is not locked, going by its Cargo.toml entry alone.
 * `reason` says why the lockfile is of no help. If the entry names no exact version or full commit
 * hash, the candidate's `uncertainty` text starts with `reason`.
 */
export function declaredCandidate(
  origin: RemoteOrigin,
  requirement: Dependency['requirement'],
  reason: string,
): Candidate {
  if (origin.kind === 'other-index') return fromOtherIndex(origin.name);
  const version = exactVersion(requirement ?? '*');
  if (origin.kind === 'crates-io') {
    if (version !== null) return certainCandidate({ kind: CRATES_IO, version });
    const uncertainty = `${reason}, and spirv-std "${requirement ?? '*'}" allows more than one version`;
    return uncertainCandidate(uncertainty, knownOf(origin));
  }
  const commit = namedCommit(origin);
  if (commit?.length === FULL_COMMIT_LENGTH) {
    return certainCandidate({ kind: 'git', url: origin.url, commit, version });
  }
  const reference = origin.reference.replace('=', ' ') || 'the default branch';
  const uncertainty = `${reason}, and ${reference} of ${withoutCredentials(origin.url)} is not a full commit hash`;
  return uncertainCandidate(uncertainty, { ...knownOf(origin), version });
}

function knownOf(origin: RemoteOrigin): Candidate['known'] {
  return origin.kind === 'git' ? { kind: 'git', url: origin.url } : { kind: CRATES_IO };
}
