// Finds locked dependency versions that registry/known-bad.json lists as breaking Rust-GPU.
import knownBad from '../../registry/known-bad.json';
import { CRATES_IO, type Source } from '../model/source';
import { readLockfile } from '../project/lockfile';
import { type Project, lockedTree } from '../project/project';
import { matchesRequirement } from '../project/requirement';
import type { Context } from '../support/context';

interface Rule {
  name: string;
  /** The bad versions, as a cargo version requirement. */
  versions: string;
  /** The Rust-GPU versions that are affected, as a requirement, or null for all of them. */
  rustGpu: string | null;
  /** A version that works, which the remedy recommends. */
  use: string;
  problem: string;
  /**
   * True if the bad version breaks the compile of spirv-std itself. The build then always fails if
   * spirv-std depends on that version, and the rule does not apply to other users of it.
   */
  breaksSpirvStd?: boolean;
  /** The bad version works after all if these cargo features of the dependency are all enabled. */
  unlessFeatures?: string[];
}

export interface BadVersion {
  name: string;
  version: string;
  rule: Rule;
}

const RULES: Rule[] = knownBad.dependencies;

/**
 * Returns the Rust-GPU version to match rules against, or null if it does not identify the code.
 * Years of git commits all have the version 0.9.0, so from 0.9.0 on, a version is trusted only if
 * it is that of a crates.io release.
 */
function meaningfulVersion({ kind, version }: Source): string | null {
  const isEarly = matchesRequirement(version?.replace(/-.*/, '') ?? '', '<0.9.0');
  return kind === CRATES_IO || isEarly ? version : null;
}

/** Returns the rules that list this version of a dependency as bad for this Rust-GPU. */
export function rulesAgainst(name: string, version: string, source: Source): Rule[] {
  return RULES.filter(
    (it) =>
      it.name === name &&
      matchesRequirement(version, it.versions) &&
      (it.rustGpu === null || matchesRequirement(meaningfulVersion(source) ?? '', it.rustGpu)),
  );
}

/** Returns the bad versions among the locked dependencies that a package compiles for SPIR-V. */
export function findBadVersions(
  project: Project,
  packageName: string,
  source: Source,
  context: Context,
): BadVersion[] {
  const badAmong = (packages: { name: string; version: string }[]): BadVersion[] =>
    packages.flatMap(({ name, version }) =>
      rulesAgainst(name, version, source).map((rule) => ({ name, version, rule })),
    );
  // Most lockfiles contain no bad version at all, and then the dependency graph need not be walked.
  if (badAmong(readLockfile(project.lockfile.path)?.packages ?? []).length === 0) return [];
  return badAmong(lockedTree(project, packageName, context));
}
