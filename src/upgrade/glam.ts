// Keeps the project and spirv-std on one glam, since the types of two versions do not mix. The
// project keeps its glam if the new spirv-std works with it, and otherwise moves to the nearest one.
import type { Dependency } from '../project/dependency';
import { choosesGlam, minorOfGlam, requiringGlam } from '../project/edit/glam-features';
import { type ManifestEdit, entryEdit } from '../project/edit/manifest-edit';
import { SPIRV_STD } from '../project/graph';
import type { LocalPackage } from '../project/manifests';
import { matchesRequirement } from '../project/requirement';
import { textsOf } from '../project/toml';
import { type UpgradeNote, noteOn } from './note';
import type { TargetRelease } from './release';
import { type MovedWorkspace, lockedFor } from './scope';

export interface GlamPlan {
  /** The minor version of glam that each workspace's shaders will use, where they care. */
  chosen: Map<MovedWorkspace, number>;
  /** The new minor version, by the old one, for each glam that the project leaves. */
  moves: Map<number, number>;
  edits: ManifestEdit[];
  notes: UpgradeNote[];
}

const isGlam = ({ name, origin }: Dependency): boolean =>
  name === 'glam' && origin.kind === 'crates-io';
const isSpirvStd = ({ name, kind }: Dependency): boolean => name === SPIRV_STD && kind === 'normal';

/** Whether a requirement admits `lowest`, or a later version of the same series. */
function admits(requirement: string | null, lowest: string): boolean {
  const [, minor, patch] = lowest.split('.').map(Number);
  const named = requirement?.match(/\d+\.\d+\.\d+/g) ?? [];
  return [lowest, `0.${minor}.9999`, ...named]
    .filter((it) => minorOfGlam(it) === minor && Number(it.split('.')[2]) >= (patch ?? 0))
    .some((it) => matchesRequirement(it, requirement ?? '*'));
}

function minorInUse(
  glam: Dependency,
  { packages, lock }: MovedWorkspace,
  release: TargetRelease,
): number {
  const locked = lockedFor(glam, packages, lock).map((it) => minorOfGlam(it.version));
  if (locked.length > 0) return Math.max(...locked);
  return minorOfGlam(
    release.glams.findLast((it) => admits(glam.requirement, it)) ?? glam.requirement ?? '',
  );
}

/** Returns the packages that depend on spirv-std, and the local packages that they depend on. */
export function shaderPackages({ packages }: MovedWorkspace): LocalPackage[] {
  const found = new Set(packages.filter((it) => it.dependencies.some(isSpirvStd)));
  for (const { dependencies } of found) {
    for (const { kind, origin } of dependencies) {
      const local = origin.kind === 'path' && packages.find((it) => it.dir === origin.dir);
      if (local && kind === 'normal') found.add(local);
    }
  }
  return [...found];
}

/** Returns the minor version of the glam that a workspace's shaders depend on today, if any. */
function glamOfShaders(moved: MovedWorkspace, release: TargetRelease): number | null {
  const { packages, lock } = moved;
  const shaders = shaderPackages(moved);
  const minorsIn = (users: LocalPackage[]): number[] => {
    const glams = users
      .flatMap((it) => it.dependencies)
      .filter((it) => isGlam(it) && it.kind === 'normal');
    // A renamed glam beside a plain one is there to convert between two versions.
    const plain = glams.filter((it) => it.key === it.name);
    return (plain.length > 0 ? plain : glams)
      .map((it) => minorInUse(it, moved, release))
      .filter(Number.isInteger);
  };
  const declared = minorsIn(shaders);
  if (declared.length > 0) return Math.max(...declared);

  const entries = shaders.flatMap((it) => it.dependencies.filter(isSpirvStd));
  const selected = entries.flatMap((it) => it.features.filter(choosesGlam));
  if (selected.length > 0 && !entries.some((it) => it.defaultFeatures))
    return Math.max(...selected.map((it) => Number(it.split('_')[2])));

  // The shaders get glam only through spirv-std. Its version still matters if other packages use
  // the same one, because they may pass its types to the shaders' code.
  if (!lock) {
    const usable = minorsIn(packages).filter((minor) =>
      release.glams.some((it) => minorOfGlam(it) === minor),
    );
    return entries.length > 0 && usable.length > 0 ? Math.max(...usable) : null;
  }
  const spirvStds = entries.flatMap((it) => lockedFor(it, shaders, lock));
  const minorsOf = (used: typeof spirvStds): number[] =>
    used
      .flatMap((it) => lock.dependenciesOf(it))
      .flatMap((it) => (it?.name === 'glam' ? minorOfGlam(it.version) : []));
  const reexported = Math.max(...minorsOf(spirvStds));
  const isShared = minorsOf(lock.packages.filter((it) => it.name !== SPIRV_STD)).includes(
    reexported,
  );
  return isShared || minorsIn(packages).includes(reexported) ? reexported : null;
}

export function planGlam(workspaces: MovedWorkspace[], release: TargetRelease): GlamPlan {
  const plan: GlamPlan = { chosen: new Map(), moves: new Map(), edits: [], notes: [] };
  const lowestByMinor = new Map<number, string>();
  for (const moved of workspaces) {
    const minor = glamOfShaders(moved, release);
    if (minor === null) continue;
    const nearest = release.glams.find((it) => minorOfGlam(it) >= minor) ?? release.glams.at(-1);
    if (nearest === undefined) continue;
    lowestByMinor.set(minor, nearest);
    plan.chosen.set(moved, minorOfGlam(nearest));
    if (minorOfGlam(nearest) !== minor) plan.moves.set(minor, minorOfGlam(nearest));
  }

  // Crates for the CPU move along if they had the shaders' glam, since they may share its types.
  for (const moved of workspaces) {
    for (const entry of moved.entries.filter((it) => isGlam(it.dependency))) {
      const minor = minorInUse(entry.dependency, moved, release);
      const lowest = lowestByMinor.get(minor);
      if (lowest === undefined || admits(entry.dependency.requirement, lowest)) continue;
      const { version, features } = requiringGlam(
        lowest.replace(/\.0$/, ''),
        textsOf(entry.fields.features),
      );
      plan.edits.push(
        ...entryEdit(entry, entry.isInherited ? { features } : { version, features }),
      );
    }
  }
  for (const [from, to] of plan.moves) {
    const message = `glam moves from 0.${from} to 0.${to}, the nearest that spirv-std ${release.version} works with; its API may have changed`;
    plan.notes.push(noteOn([], message));
  }
  return plan;
}
