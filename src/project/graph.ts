// The types of the dependency graph in which we look for spirv-std. The graph leaves out dev- and
// build dependencies, and is built from Cargo.toml and Cargo.lock files or from `cargo metadata`.
import type { Source, SourceReport } from '../model/source';
import type { Usage } from './dependency';
import type { LocalPackage } from './manifests';
import { appliesToSpirv } from './target-cfg';
import type { Table } from './toml';

export const SPIRV_STD = 'spirv-std';

/**
 * What is known about one spirv-std in the graph. `source` is the Rust-GPU release, git commit or
 * local checkout that it belongs to.
 */
export interface Candidate {
  /**
   * Two candidates have the same key if they belong to the same Rust-GPU, or if their sources are
   * unknown for the same reason.
   */
  key: string;
  source: Source | null;
  /** The fields of the source that are known even if `source` is null. */
  known: Partial<SourceReport>;
  /** The reason why `source` is null. */
  uncertainty: string | null;
  /**
   * What the user must do to make the source known. It is set only when running cargo would not
   * help, as for a spirv-std from a registry other than crates.io.
   */
  remedy?: string;
}

export interface Crate {
  name: string;
  version: string | null;
  /** The crate's `[features]` table, which is empty if the crate is known only from a lockfile. */
  features: Table;
  isProcMacro: boolean;
  edges: () => Edge[];
  /** This is set only if the crate is spirv-std. */
  candidate: Candidate | null;
  /** The reason why the crate's dependencies are unknown, or null if they are known. */
  gap: string | null;
}

export interface Edge {
  from: Crate;
  to: Crate;
  /**
   * How the manifest declares the dependency. It is null for an edge that is known only from the
   * lockfile, which might really be a build dependency or a disabled optional one.
   */
  usage: Usage | null;
  /** True if the manifest allows only this exact package, so that re-resolving cannot change it. */
  isPinned: boolean;
}

export interface Graph {
  crateOf: (member: LocalPackage) => Crate;
  /** Returns a workspace member's direct dependencies on spirv-std, without reading its others. */
  directEdges: (member: LocalPackage) => Edge[];
  /** False if the graph has only one spirv-std, so that there is no need to search for others. */
  mayHoldSeveral: boolean;
  /**
   * Returns the reason why cargo might lock other versions than this graph shows, or null. This is
   * slow, because it reads every member's manifest.
   */
  whyUnstable: () => string | null;
}

export function makeCrate(name: string, version: string | null, rest: Partial<Crate>): Crate {
  const edges = (): Edge[] => [];
  return {
    name,
    version,
    features: {},
    isProcMacro: false,
    edges,
    candidate: null,
    gap: null,
    ...rest,
  };
}

export function once<T>(compute: () => T): () => T {
  let result: { value: T } | undefined;
  return () => (result ??= { value: compute() }).value;
}

export function labelOf({ name, version }: Crate): string {
  return version === null ? name : `${name} ${version}`;
}

/** Whether an edge may be compiled for SPIR-V. Procedural macros are compiled for the host. */
export function mayBeForSpirv({ usage, to }: Edge): boolean {
  return !to.isProcMacro && (usage === null || appliesToSpirv(usage.target) !== false);
}

export function isSurelyForSpirv({ usage, to }: Edge): boolean {
  return !to.isProcMacro && usage !== null && appliesToSpirv(usage.target) === true;
}
