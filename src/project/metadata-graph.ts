// Builds the dependency graph from the output of `cargo metadata`. Unlike a lockfile, that output
// gives the kind, target and features of every dependency.
import { dirname } from 'node:path';
import { RgpuError } from '../support/errors';
import { localCandidate, lockedCandidate } from './candidate';
import { type Crate, type Edge, type Graph, SPIRV_STD, makeCrate, once } from './graph';
import type { LocalPackage } from './manifests';
import type { Table } from './toml';

interface DeclaredDependency {
  name: string;
  rename: string | null;
  kind: string | null;
  target: string | null;
  optional: boolean;
  features: string[];
  uses_default_features: boolean;
}

interface Package {
  id: string;
  name: string;
  version: string;
  source: string | null;
  manifest_path: string;
  features: Table;
  dependencies: DeclaredDependency[];
  targets: { name: string; kind: string[] }[];
}

interface ResolvedDependency {
  /** The dependency's name in Rust code: its rename if it has one, or else its library's name. */
  name: string;
  pkg: string;
  dep_kinds: { kind: string | null; target: string | null }[];
}

export interface Metadata {
  packages: Package[];
  resolve: { nodes: { id: string; deps: ResolvedDependency[] }[] };
}

/** Returns the normal dependency entries of `owner` that cargo resolved to `target`. */
function declarationsOf(
  owner: Package,
  resolved: ResolvedDependency,
  target: Package,
): DeclaredDependency[] {
  const sameName = owner.dependencies.filter(
    (it) =>
      it.kind === null &&
      it.name === target.name &&
      resolved.dep_kinds.some((use) => use.kind === null && use.target === it.target),
  );
  const renamed = sameName.filter(({ rename }) => rename?.replaceAll('-', '_') === resolved.name);
  return renamed.length > 0 ? renamed : sameName.filter(({ rename }) => rename === null);
}

/**
 * Builds the graph. `metadata` comes from running cargo on a temporary copy of the project, and
 * `originalOf` maps a folder in that copy to the user's real folder.
 */
export function metadataGraph(metadata: Metadata, originalOf: (dir: string) => string): Graph {
  const resolved = new Map(metadata.resolve.nodes.map(({ id, deps }) => [id, deps]));
  const byId = new Map<string, { info: Package; crate: Crate }>();
  const byDir = new Map<string, Crate>();

  function edgesOf(info: Package, from: Crate): Edge[] {
    return (resolved.get(info.id) ?? []).flatMap((dependency) => {
      const target = byId.get(dependency.pkg);
      if (!target) return [];
      return declarationsOf(info, dependency, target.info).map((it) => ({
        from,
        to: target.crate,
        isPinned: true,
        usage: {
          key: it.rename ?? it.name,
          target: it.target,
          optional: it.optional,
          features: it.features,
          defaultFeatures: it.uses_default_features,
        },
      }));
    });
  }

  for (const info of metadata.packages) {
    const { name, version, source, features } = info;
    const dir = originalOf(dirname(info.manifest_path));
    const crate: Crate = makeCrate(name, version, {
      features,
      isProcMacro: info.targets.some(({ kind }) => kind.includes('proc-macro')),
      edges: once(() => edgesOf(info, crate)),
    });
    if (name === SPIRV_STD) {
      crate.candidate = source ? lockedCandidate(source, version) : localCandidate(dir, version);
    }
    byId.set(info.id, { info, crate });
    byDir.set(dir, crate);
  }

  function crateOf({ name, dir }: LocalPackage): Crate {
    const crate = byDir.get(dir);
    if (crate) return crate;
    const message = `cargo does not count ${name} (${dir}) as a member of the workspace`;
    throw new RgpuError('unresolved', message, 'list it in `workspace.members`');
  }

  return {
    crateOf,
    directEdges: (member) =>
      crateOf(member)
        .edges()
        .filter(({ to }) => to.candidate),
    mayHoldSeveral: true,
    whyUnstable: () => null,
  };
}
