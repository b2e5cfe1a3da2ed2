// Works out which workspace members a folder and flags such as `-p` select, and which cargo config
// files, dependency overrides (such as [patch]) and lockfile apply to them.
import { join, resolve } from 'node:path';
import type { ProjectQuery } from '../model/request';
import { isFile } from '../support/read';
import { type Surroundings, cargoHome } from '../toolchain/locate';
import { CargoConfigs, type ConfigFile } from './cargo-config';
import { Chooser, type SpirvStdChoice } from './choose';
import type { FeatureChoice } from './features';
import type { Graph } from './graph';
import { type LocalPackage, Manifests } from './manifests';
import { type Overrides, hasOverrides, readOverrides } from './overrides';
import { type Pointer, type ShaderPackage, describePackage, pointerIn } from './settings';
import { tableAt, textOf, textsOf } from './toml';
import { Workspace } from './workspace';

/**
 * Members that get the same dependency overrides when cargo is started in their folders. Members
 * can differ in this, because each folder may have its own `.cargo/config.toml`.
 */
export interface Group {
  cwd: string;
  overrides: Overrides;
  members: LocalPackage[];
}

export interface Selection {
  query: ProjectQuery;
  workspace: Workspace;
  pointer: Pointer | null;
  configs: CargoConfigs;
  groups: Group[];
  lockPath: string;
}

export interface MemberChoice extends SpirvStdChoice {
  member: ShaderPackage;
}

export function select(query: ProjectQuery, context: Surroundings): Selection {
  const around = new Workspace(query.dir, new Manifests(cargoHome(context)));
  const isChosen = query.workspace || query.packages?.length;
  const pointer = isChosen ? null : pointerIn(around.nearest, around.root);
  const workspace = pointer ? new Workspace(pointer.dir, around.manifests) : around;
  const configs = new CargoConfigs(cargoHome(context));
  const groups = new Map<string, Group>();
  for (const member of workspace.select({
    ...query,
    ...(pointer && { packages: pointer.packages }),
  })) {
    const files = configs.seenFrom(member.dir).filter(hasOverrides);
    const key = files.map((file) => file.path).join('\n');
    const group = groups.get(key) ?? {
      cwd: member.dir,
      overrides: readOverrides(workspace.root, files),
      members: [],
    };
    group.members.push(member);
    groups.set(key, group);
  }
  const lockPath = lockfileOf(workspace, configs);
  return { query, workspace, pointer, configs, groups: [...groups.values()], lockPath };
}

/** Returns the path of a workspace's lockfile, which may not exist. */
export function lockfileOf({ root: { dir } }: Workspace, configs: CargoConfigs): string {
  return movedLockfile(configs.seenFrom(dir)) ?? join(dir, 'Cargo.lock');
}

/**
 * Returns the lockfile that `resolver.lockfile-path` names, or null. Older versions of cargo ignore
 * that setting, so it counts only if the file exists.
 */
function movedLockfile(configs: ConfigFile[]): string | null {
  for (const { dir, toml } of configs) {
    const path = textOf(tableAt(toml, 'resolver')['lockfile-path']);
    if (path !== null) return isFile(resolve(dir, path)) ? resolve(dir, path) : null;
  }
  return null;
}

function featuresOf(
  query: ProjectQuery,
  { settings }: ShaderPackage,
  local: LocalPackage,
): FeatureChoice {
  const optional = local.dependencies.flatMap((it) => (it.optional ? it.key : []));
  const features = query.allFeatures
    ? [...Object.keys(tableAt(local.toml, 'features')), ...optional]
    : (query.features ?? textsOf(settings.build.features));
  return {
    features: features.flatMap((list) => list.split(/[\s,]+/)),
    defaultFeatures: query.defaultFeatures ?? settings.build['default-features'] !== false,
  };
}

export function chooseIn(graph: Graph, group: Group, selection: Selection): MemberChoice[] {
  const chooser = new Chooser(
    graph,
    group.members.map((local) => graph.crateOf(local)),
  );
  return group.members.map((local) => {
    const member = describePackage(local, selection.workspace.root, selection.pointer);
    return { member, ...chooser.choose(local, featuresOf(selection.query, member, local)) };
  });
}
