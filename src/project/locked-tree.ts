import { FileGraph } from './file-graph';
import { mayBeForSpirv } from './graph';
import { readLockfile } from './lockfile';
import type { Environment } from '../support/context';
import type { Project } from './project';
import { select } from './selection';

/**
 * The packages that a member reaches through normal dependencies when compiled for SPIR-V. Behind
 * a published or git package it may hold too many: the lockfile does not tell their edges apart.
 * `env` only leads to the config in cargo's home.
 */
export function lockedTree(
  project: Project,
  packageName: string,
  env: Environment = {},
): { name: string; version: string }[] {
  const dir = project.packages.find(({ name }) => name === packageName)?.dir;
  const { workspace, groups } = select(
    { dir: dir ?? project.workspaceRoot, package: packageName },
    env,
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
