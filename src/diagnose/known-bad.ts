// The versions of dependencies that registry/known-bad.json warns of.
import knownBad from '../../registry/known-bad.json';
import { CRATES_IO, type Source } from '../model/source';
import { readLockfile } from '../project/lockfile';
import { type Project, lockedTree } from '../project/project';
import { matchesRequirement } from '../project/requirement';
import type { Context } from '../support/context';

interface Rule {
  name: string;
  versions: string;
  rustGpu: string | null;
  use: string;
  problem: string;
  /** It matters only as spirv-std's own dependency, and there it is sure to stop the build. */
  breaksSpirvStd?: boolean;
  /** It is sound when some crate turns on all of these. */
  unlessFeatures?: string[];
}

export interface BadVersion {
  name: string;
  version: string;
  rule: Rule;
}

const RULES: Rule[] = knownBad.dependencies;

/** Years of commits call themselves 0.9.0, so from there only a release's number means something. */
function tellingVersion({ kind, version }: Source): string | null {
  const isEarly = matchesRequirement(version?.replace(/-.*/, '') ?? '', '<0.9.0');
  return kind === CRATES_IO || isEarly ? version : null;
}

export function rulesAgainst(name: string, version: string, source: Source): Rule[] {
  return RULES.filter(
    (it) =>
      it.name === name &&
      matchesRequirement(version, it.versions) &&
      (it.rustGpu === null || matchesRequirement(tellingVersion(source) ?? '', it.rustGpu)),
  );
}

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
  // Most lockfiles have none, which spares the walk.
  if (badAmong(readLockfile(project.lockfile.path)?.packages ?? []).length === 0) return [];
  return badAmong(lockedTree(project, packageName, context));
}
