// The graph that `cargo metadata` describes. Unlike a lockfile, it knows every edge's kind.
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
  /** The name in Rust code: the rename, or else that of the library. */
  name: string;
  pkg: string;
  dep_kinds: { kind: string | null; target: string | null }[];
}

export interface Metadata {
  packages: Package[];
  resolve: { nodes: { id: string; deps: ResolvedDependency[] }[] };
}

function declarationsOf(
  owner: Package,
  resolved: ResolvedDependency,
  target: Package,
): DeclaredDependency[] {
  const namesakes = owner.dependencies.filter(
    (it) =>
      it.kind === null &&
      it.name === target.name &&
      resolved.dep_kinds.some((use) => use.kind === null && use.target === it.target),
  );
  const renamed = namesakes.filter(({ rename }) => rename?.replaceAll('-', '_') === resolved.name);
  return renamed.length > 0 ? renamed : namesakes.filter(({ rename }) => rename === null);
}

/** `originalOf` maps a folder that cargo names to the user's own. */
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
        isRigid: true,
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
    instability: () => null,
  };
}
