// Works out which entry of which Cargo.toml has to change, given that members inherit from their
// workspace. `upgrade` makes these edits, and the hints of `build` print them.
import { isDeepStrictEqual } from 'node:util';
import { type Dependency, type DependencyKind, parseDependency } from '../dependency';
import { type CargoManifest, type LocalPackage, type Manifests, packageTable } from '../manifests';
import { type Table, tableAt, textOf, textsOf } from '../toml';
import type { Workspace } from '../workspace';
import type { TomlEdit } from './toml-editor';

export interface ManifestEdit extends TomlEdit {
  path: string;
}

/** One dependency entry, as it is written in a manifest. */
export interface WrittenEntry {
  manifest: CargoManifest;
  /** The keys that lead to the entry. The last is the entry's own. */
  keys: string[];
  /** The entry's fields. A plain string counts as `version`. */
  fields: Table;
  /** What the entry means, together with what it inherits. */
  dependency: Dependency;
  isInherited: boolean;
}

export interface EntryChange {
  version?: string;
  /** Drops `git`, `path` and the revision, so that the crate comes from crates.io. */
  fromCratesIo?: boolean;
  defaultFeatures?: boolean;
  features?: string[];
}

const SOURCE_FIELDS = ['git', 'branch', 'tag', 'rev', 'path'];
const TABLE_NAMES: Record<DependencyKind, string[]> = {
  normal: ['dependencies'],
  dev: ['dev-dependencies', 'dev_dependencies'],
  build: ['build-dependencies', 'build_dependencies'],
};

function entryAt(manifest: CargoManifest, keys: string[], dependency: Dependency): WrittenEntry {
  const value = tableAt(manifest.toml, ...keys.slice(0, -1))[dependency.key];
  const fields = typeof value === 'string' ? { version: value } : tableAt(value);
  return { manifest, keys, fields, dependency, isInherited: fields.workspace === true };
}

export function entryOf(user: LocalPackage, dependency: Dependency): WrittenEntry {
  const scope = dependency.target === null ? [] : ['target', dependency.target];
  const table = TABLE_NAMES[dependency.kind].find((it) => it in tableAt(user.toml, ...scope));
  return entryAt(user, [...scope, table ?? 'dependencies', dependency.key], dependency);
}

/** Returns the entries of a manifest's `[workspace.dependencies]`. */
export function sharedEntries(root: CargoManifest): WrittenEntry[] {
  const table = ['workspace', 'dependencies'];
  return Object.entries(tableAt(root.toml, ...table)).map(([key, value]) =>
    entryAt(root, [...table, key], parseDependency(key, value, root)),
  );
}

/** Returns the edit of this one entry, or none if the entry is already as wanted. */
export function entryEdit(entry: WrittenEntry, change: EntryChange): ManifestEdit[] {
  const { manifest, keys, fields, isInherited } = entry;
  const next: Table = { ...fields };
  if (change.fromCratesIo) for (const field of SOURCE_FIELDS) delete next[field];
  if (change.version !== undefined) next.version = change.version;
  if (change.defaultFeatures !== undefined) {
    const spelling = 'default_features' in fields ? 'default_features' : 'default-features';
    // An inherited entry can only turn the default features on, and any other only turn them off.
    if (change.defaultFeatures === isInherited) next[spelling] = isInherited;
    else if (next[spelling] === isInherited) delete next[spelling];
  }
  if (change.features?.length) next.features = [...new Set(change.features)];
  else if (change.features && textsOf(fields.features).length > 0) delete next.features;
  if (isDeepStrictEqual(next, { ...fields })) return [];

  const wasPlain =
    typeof tableAt(manifest.toml, ...keys.slice(0, -1))[keys.at(-1) ?? ''] === 'string';
  const isPlain = wasPlain && Object.keys(next).length === 1;
  return [{ path: manifest.path, keys, value: isPlain ? next.version : next }];
}

/**
 * Returns the edits after which a package has the dependency as `change` describes it. What the
 * package inherits is changed in `[workspace.dependencies]`. Of the other entries that inherit it,
 * those in `unaffected` get back the features that it loses, and none of those that it gains.
 */
export function dependencyEdits(
  entry: WrittenEntry,
  change: EntryChange,
  manifests: Manifests,
  unaffected: WrittenEntry[] = [],
): ManifestEdit[] {
  const { dependency } = entry;
  const root = manifests.rootOf(entry.manifest);
  const shared = sharedEntries(root).find((it) => it.dependency.key === dependency.key);
  if (!entry.isInherited || !shared) return entryEdit(entry, change);

  const others = unaffected.filter(
    (it) =>
      it.isInherited &&
      it.dependency.key === dependency.key &&
      manifests.rootOf(it.manifest) === root,
  );
  const { features: wanted, defaultFeatures } = { ...dependency, ...change };
  const keptIn = ({ fields }: WrittenEntry): string[] =>
    textsOf(fields.features).filter((it) => wanted.includes(it));
  const added = wanted.filter((it) => !dependency.features.includes(it));
  const [addedToShared, addedToOwn] = others.length > 0 ? [[], added] : [added, []];
  const lost = shared.dependency.features.filter((it) => !wanted.includes(it));
  const losesDefaults = shared.dependency.defaultFeatures && !defaultFeatures;
  return [
    ...entryEdit(shared, { ...change, features: [...keptIn(shared), ...addedToShared] }),
    ...entryEdit(entry, {
      features: [...keptIn(entry), ...addedToOwn],
      ...(!defaultFeatures && { defaultFeatures }),
    }),
    ...others.flatMap((it) =>
      entryEdit(it, {
        features: [...textsOf(it.fields.features), ...lost],
        ...(losesDefaults && { defaultFeatures: true }),
      }),
    ),
  ];
}

/** Returns where a field of `[package]` is written, perhaps in the workspace, and its value. */
export function packageField(crate: LocalPackage, key: string, manifests: Manifests): ManifestEdit {
  const own = packageTable(crate)?.[key];
  if (!tableAt(own).workspace) return { path: crate.path, keys: ['package', key], value: own };
  const { path, toml } = manifests.rootOf(crate);
  const table = ['workspace', 'package'];
  return { path, keys: [...table, key], value: tableAt(toml, ...table)[key] };
}

/** Returns where the workspace's `resolver` is written or belongs, and its value. */
export function resolverField({ root }: Workspace): ManifestEdit {
  const isInPackage = textOf(packageTable(root)?.resolver) !== null || !root.toml.workspace;
  const table = isInPackage ? 'package' : 'workspace';
  return { path: root.path, keys: [table, 'resolver'], value: tableAt(root.toml, table).resolver };
}

/** Returns the edit that moves a workspace off cargo's feature resolver 1, if it uses that. */
export function resolverEdit(workspace: Workspace): ManifestEdit | null {
  const field = resolverField(workspace);
  const edition = workspace.manifests.packageAt(workspace.root.dir)?.edition ?? '2015';
  const isFirst = field.value === undefined ? edition < '2021' : field.value === '1';
  return isFirst ? { ...field, value: '2' } : null;
}
