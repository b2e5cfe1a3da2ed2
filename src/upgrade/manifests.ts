// The edits that move a workspace's manifests to a release: its dependencies on Rust-GPU's crates,
// the overrides and settings that name another Rust-GPU, and cargo's feature resolver.
import { cargoConfigsAt } from '../project/cargo-config';
import { type Declarer, parseDependency } from '../project/dependency';
import { choosesGlam, choosingGlam, minorOfGlam } from '../project/edit/glam-features';
import {
  type EntryChange,
  type ManifestEdit,
  type WrittenEntry,
  entryEdit,
  resolverEdit,
} from '../project/edit/manifest-edit';
import { SPIRV_STD } from '../project/graph';
import type { CargoManifest, LocalPackage } from '../project/manifests';
import { indexNamed } from '../project/origin';
import { isOlder, matchesRequirement } from '../project/requirement';
import { type Table, tableAt, textsOf } from '../project/toml';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { isInside } from '../support/read';
import { cargoHome } from '../toolchain/locate';
import { shaderPackages } from './glam';
import { type TargetRelease, admitsLater } from './release';
import { type MovedWorkspace, usersOf } from './scope';

/** From this release on, resolver 1 turns `std` on in spirv-std-types, which shaders use. */
const NEEDS_RESOLVER_2 = '0.10.0-alpha.1';

function versionChange(
  { dependency }: WrittenEntry,
  isLocked: boolean,
  release: TargetRelease,
): EntryChange {
  const { origin, requirement } = dependency;
  const { version } = release;
  // A revision or a checkout was one exact Rust-GPU, and so is its replacement.
  if (origin.kind === 'git' || origin.kind === 'path')
    return { fromCratesIo: true, version: `=${version}` };
  const old = requirement ?? '*';
  if (matchesRequirement(version, old) && (isLocked || !admitsLater(old, release))) return {};
  const isExact = old.trim().startsWith('=') || admitsLater(version, release);
  return { version: isExact ? `=${version}` : version };
}

const hasFeature = (release: TargetRelease, name: string): boolean =>
  name === 'default' || release.features.includes(name);

/** Lists the `[features]` of a package, with the feature of spirv-std that each value turns on. */
function forwardedFeatures(
  local: LocalPackage,
): { name: string; values: [value: string, feature: string | null][] }[] {
  const keys = local.dependencies.flatMap((it) => (it.name === SPIRV_STD ? it.key : []));
  return Object.entries(tableAt(local.toml, 'features')).map(([name, values]) => ({
    name,
    values: textsOf(values).map((value) => {
      const [key = '', feature = null] = value.split(/\??\//);
      return [value, keys.includes(key) ? feature : null];
    }),
  }));
}

function forwardingEdits(local: LocalPackage, release: TargetRelease): ManifestEdit[] {
  return forwardedFeatures(local).flatMap(({ name, values }) => {
    const kept = values.flatMap(([value, it]) =>
      it === null || hasFeature(release, it) ? value : [],
    );
    return kept.length === values.length
      ? []
      : { path: local.path, keys: ['features', name], value: kept };
  });
}

/** Drops the features that spirv-std no longer has, and selects glam 0.`glam` if that is given. */
function featureChange(
  { fields, dependency, isInherited }: WrittenEntry,
  glam: number | undefined,
  { packages }: MovedWorkspace,
  release: TargetRelease,
): EntryChange {
  const features = textsOf(fields.features).filter((it) => hasFeature(release, it));
  const leavesChoiceToUsers = packages
    .flatMap(forwardedFeatures)
    .some(({ values }) => values.some(([, it]) => it !== null && choosesGlam(it)));
  if (!release.features.some(choosesGlam) || (leavesChoiceToUsers && !dependency.defaultFeatures))
    return { features };

  const byDefault = minorOfGlam(release.glams.at(-1) ?? '');
  const minor = glam ?? byDefault;
  if (minor === byDefault && dependency.defaultFeatures) return { features };
  if (!isInherited) return choosingGlam(minor, features);
  return {
    defaultFeatures: false,
    features: features.filter((it) => !choosesGlam(it) || it === `glam_0_${minor}`),
  };
}

/** Removes the `[patch]` and `[replace]` entries that would put another Rust-GPU in its place. */
function overrideEdits(
  file: Declarer & { toml: Table },
  { lock }: MovedWorkspace,
  release: TargetRelease,
): ManifestEdit[] {
  const { path, toml } = file;
  const tables = [...Object.keys(tableAt(toml, 'patch')).map((it) => ['patch', it]), ['replace']];
  return tables.flatMap((table) => {
    const [, patched] = table;
    const entries = Object.entries(tableAt(toml, ...table));
    const edits = entries.flatMap(([key, value]) => {
      // The keys of `[replace]` are package ids, such as `spirv-std:0.9.0`.
      const name = patched
        ? parseDependency(key, value, file).name
        : /([\w-]+)[:@#]\d[^:@#/]*$/.exec(key)?.[1];
      if (name === undefined || !release.crates.includes(name)) return [];
      // A crate from elsewhere may ask for the patched repository, and then still needs the patch.
      const isStillAskedFor =
        patched !== undefined &&
        URL.canParse(patched) &&
        indexNamed(patched).kind !== 'crates-io' &&
        lock !== null &&
        usersOf(lock, lock.named(name)).length > 0;
      const replacement = {
        ...(name !== key && { package: name }),
        version: `=${release.version}`,
      };
      return { path, keys: [...table, key], value: isStillAskedFor ? replacement : undefined };
    });
    const isEmptied = edits.length > 0 && edits.filter((it) => !it.value).length === entries.length;
    return isEmptied ? { path, keys: table, value: undefined } : edits;
  });
}

/** Points the settings by which cargo-gpu's format overrides the backend at the release. */
function settingEdits({ path, toml }: CargoManifest, { version }: TargetRelease): ManifestEdit[] {
  return ['package', 'workspace'].flatMap((scope) => {
    const table = [scope, 'metadata', 'rust-gpu', 'install'];
    return Object.entries(tableAt(toml, ...table)).flatMap(([key, old]) => {
      const setting = /^spirv[-_]builder[-_](source|version)$/.exec(key)?.[1];
      const value = setting === 'version' ? version : undefined;
      return setting && value !== old ? { path, keys: [...table, key], value } : [];
    });
  });
}

function configEdits(
  moved: MovedWorkspace,
  top: string,
  release: TargetRelease,
  context: Context,
): ManifestEdit[] {
  const configs = [
    ...moved.configs,
    ...[...moved.workspace.members()].flatMap((it) => cargoConfigsAt(it.dir, context)),
  ];
  return configs.flatMap((config) => {
    const edits = overrideEdits(config, moved, release);
    const isOurs = isInside(config.path, top) && !isInside(config.path, cargoHome(context));
    if (isOurs || edits.length === 0) return edits;
    const message = `${config.path} patches Rust-GPU's crates, and other projects read that file too`;
    throw new RgpuError('not-ours', message, 'remove those entries of its [patch] table');
  });
}

/**
 * Works out the edits that move a workspace to `release`. `glam` is the N of the glam 0.N that its
 * shaders are to use, or undefined for the release's default.
 */
export function manifestEdits(
  moved: MovedWorkspace,
  { top, glam }: { top: string; glam: number | undefined },
  release: TargetRelease,
  context: Context,
): ManifestEdit[] {
  const { workspace, entries, lock } = moved;
  const members = [...workspace.members()];
  const dependencies = entries
    .filter((it) => release.crates.includes(it.dependency.name))
    .flatMap((entry) =>
      entryEdit(entry, {
        ...(!entry.isInherited && versionChange(entry, lock !== null, release)),
        ...(entry.dependency.name === SPIRV_STD && featureChange(entry, glam, moved, release)),
      }),
    );
  const needsResolver =
    shaderPackages(moved).length > 0 && !isOlder(release.version, NEEDS_RESOLVER_2);
  const resolver = needsResolver && resolverEdit(workspace);
  return [
    ...dependencies,
    ...members.flatMap((it) => forwardingEdits(it, release)),
    ...overrideEdits(workspace.root, moved, release),
    ...configEdits(moved, top, release, context),
    ...[workspace.root, ...members].flatMap((it) => settingEdits(it, release)),
    ...(resolver ? [resolver] : []),
  ];
}
