// The entry point for reading a project: `readProject` finds its shader packages and the Rust-GPU
// that they use, from the manifests, the lockfile and cargo's config.

import type { ProjectQuery } from '../model/request';
import type { Surroundings } from '../toolchain/locate';
import { type Conclusion, conclude } from './conclude';
import { FileGraph, NO_LOCKFILE } from './file-graph';
import { mayBeForSpirv } from './graph';
import { type Lockfile, readLockfile } from './lockfile';
import { listOverrides } from './overrides';
import { type Group, type MemberChoice, type Selection, chooseIn, select } from './selection';

export type { ShaderPackage } from './settings';

export interface Project extends Conclusion {
  workspaceRoot: string;
  /** The lockfile's path, whether or not it exists, and its format version if it does. */
  lockfile: { path: string; version: number | null };
  /** The manifests, cargo config files and lockfile that were read to produce this result. */
  inputs: string[];
}

/**
 * Chooses a spirv-std for each workspace member in `group`, without running cargo. The members of a
 * group share the same dependency overrides, such as [patch]. `mismatch` describes the first place
 * where the lockfile was found to be out of date.
 */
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

/** Finds the spirv-std that cargo will compile. It writes no file and starts no process. */
export function readProject(query: ProjectQuery, context: Surroundings): Project {
  const selection = select(query, context);
  const { workspace, configs, lockPath } = selection;
  const lock = readLockfile(lockPath);
  const groups = selection.groups.map((group) => readGroup(group, selection, lock));
  const conclusion = conclude(
    groups.flatMap(({ choices }) => choices),
    selection,
  );

  const lockProblem = lock ? groups.find(({ mismatch }) => mismatch)?.mismatch : NO_LOCKFILE;
  if (lockProblem) {
    const remedy = `the next build without --locked will ${lock ? 'update it' : 'write one'}`;
    conclusion.warnings.unshift(`${lockProblem}; ${remedy}`);
  }
  // If the files leave the spirv-std uncertain, the caller asks cargo, and caches cargo's answer
  // until a file in `inputs` changes. That answer depends on every local package, so this call
  // reads all their manifests, only so that `inputs` lists them.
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
 * Returns the packages that a workspace member depends on, transitively, when it is compiled for
 * SPIR-V. The list may have too many: for a registry or git package, only Cargo.lock is read, and
 * it does not say which dependencies are for build scripts or other targets.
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
