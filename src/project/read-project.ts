import type { ProjectQuery } from '../model/request';
import type { Environment } from '../support/context';
import { conclude } from './conclude';
import { FileGraph, NO_LOCKFILE } from './file-graph';
import { type Lockfile, readLockfile } from './lockfile';
import { listOverrides } from './overrides';
import type { ProjectReading } from './project';
import { type Group, type MemberChoice, type Selection, chooseIn, select } from './selection';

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
export function readProject(query: ProjectQuery, env: Environment): ProjectReading {
  const selection = select(query, env);
  const { workspace, configs, lockPath } = selection;
  const lock = readLockfile(lockPath);
  const readings = selection.groups.map((group) => readGroup(group, selection, lock));
  const { packages, ...conclusion } = conclude(
    readings.flatMap(({ choices }) => choices),
    selection,
  );

  const flaw = lock ? readings.find(({ mismatch }) => mismatch)?.mismatch : NO_LOCKFILE;
  if (flaw) {
    const remedy = `run \`cargo update --workspace\` in ${workspace.root.dir} to record the choice`;
    conclusion.warnings.unshift(`${flaw}; ${remedy}`);
  }
  // Cargo's answer depends on every member, and callers keep it for as long as the inputs last.
  if (conclusion.uncertainty !== null)
    workspace.localPackages(selection.groups.flatMap(({ overrides }) => listOverrides(overrides)));
  const files = [...workspace.manifests.all(), ...configs.all(), ...(lock ? [lock] : [])];
  const project = {
    workspaceRoot: workspace.root.dir,
    packages,
    lockfile: { path: lockPath, version: lock?.version ?? null },
    inputs: files.map((file) => file.path),
  };
  return { project, ...conclusion };
}
