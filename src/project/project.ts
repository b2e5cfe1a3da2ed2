import type { ProjectQuery } from '../model/request';
import type { NamedSource, Source, SourceReport } from '../model/source';
import type { Surroundings } from '../toolchain/locate';
import { conclude } from './conclude';
import { FileGraph, NO_LOCKFILE } from './file-graph';
import { mayBeForSpirv } from './graph';
import { type Lockfile, readLockfile } from './lockfile';
import { listOverrides } from './overrides';
import { type Group, type MemberChoice, type Selection, chooseIn, select } from './selection';

/** A workspace member that reaches spirv-std. */
export interface ShaderPackage {
  name: string;
  dir: string;
  manifestPath: string;
  /** Its own when it stands alone. */
  workspaceManifestPath: string;
  edition: string;
  /** `metadata.rust-gpu`: the package's over the workspace's, with dashes in the keys. */
  settings: { build: Record<string, unknown>; install: Record<string, unknown> };
  /** The `build` keys that the package sets itself. */
  ownSettings: string[];
  /** Its own way to spirv-std, where the project's may be another package's. */
  chain?: string[];
}

export interface Project {
  workspaceRoot: string;
  /** They agree about the source. */
  packages: ShaderPackage[];
  /** Where the lockfile is or would be; `version` is null when there is none. */
  lockfile: { path: string; version: number | null };
  /** The manifests, cargo config files and lockfile that the answer was read from. */
  inputs: string[];
  /** The Rust-GPU of the spirv-std that cargo will compile; null when the files do not settle it. */
  source: Source | null;
  /** Why `source` is null. */
  uncertainty: string | null;
  /** The part of the source that is certain. */
  known: SourceReport;
  /** From the package to spirv-std: `['shader 0.1.0', 'helpers 0.2.0', 'spirv-std 0.9.0']`. */
  chain: string[];
  /** The source that cargo-gpu's `install` settings name. */
  override: NamedSource | null;
  warnings: string[];
}

/** What the files say about one group, and where the lockfile was seen to be out of date. */
export function readGroup(
  group: Group,
  selection: Selection,
  lock: Lockfile | null,
): { choices: MemberChoice[]; mismatch: string | null } {
  const graph = new FileGraph(selection.workspace, group.overrides, lock);
  let choices = chooseIn(graph, group, selection);
  const { pathsFile } = group.overrides;
  if (pathsFile !== null) {
    const uncertainty = `\`paths\` in ${pathsFile} may override spirv-std`;
    choices = choices.map((it) => (it.route ? { ...it, uncertainty, known: {} } : it));
  }
  return { choices, mismatch: graph.mismatch };
}

/** Finds the spirv-std that cargo will compile, from files alone. It writes and starts nothing. */
export function readProject(query: ProjectQuery, context: Surroundings): Project {
  const selection = select(query, context);
  const { workspace, configs, lockPath } = selection;
  const lock = readLockfile(lockPath);
  const groups = selection.groups.map((group) => readGroup(group, selection, lock));
  const conclusion = conclude(
    groups.flatMap(({ choices }) => choices),
    selection,
  );

  const flaw = lock ? groups.find(({ mismatch }) => mismatch)?.mismatch : NO_LOCKFILE;
  if (flaw) {
    const remedy = `run \`cargo update --workspace\` in ${workspace.root.dir} to record the choice`;
    conclusion.warnings.unshift(`${flaw}; ${remedy}`);
  }
  // Cargo's answer depends on every member, and callers keep it for as long as the inputs last.
  if (conclusion.uncertainty !== null)
    workspace.localPackages(selection.groups.flatMap(({ overrides }) => listOverrides(overrides)));
  const files = [...workspace.manifests.all(), ...configs.all(), ...(lock ? [lock] : [])];
  return {
    ...conclusion,
    workspaceRoot: workspace.root.dir,
    lockfile: { path: lockPath, version: lock?.version ?? null },
    inputs: files.map((file) => file.path),
  };
}

/**
 * The packages that a member reaches through normal dependencies when compiled for SPIR-V. Behind
 * a published or git package it may hold too many: the lockfile does not tell their edges apart.
 */
export function lockedTree(
  project: Project,
  packageName: string,
  context: Surroundings,
): { name: string; version: string }[] {
  const dir = project.packages.find(({ name }) => name === packageName)?.dir;
  const { workspace, groups } = select(
    { dir: dir ?? project.workspaceRoot, packages: [packageName] },
    context,
  );
  const lock = readLockfile(project.lockfile.path);
  return groups.flatMap(({ overrides, members }) => {
    const graph = new FileGraph(workspace, overrides, lock);
    const reached = new Set(members.map((member) => graph.crateOf(member)));
    for (const crate of reached) {
      for (const edge of crate.edges()) if (mayBeForSpirv(edge)) reached.add(edge.to);
    }
    return [...reached]
      .slice(members.length)
      .flatMap(({ name, version }) => (version === null ? [] : [{ name, version }]));
  });
}
