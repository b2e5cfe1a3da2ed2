// The graph of normal dependencies, whether the files or cargo described it.
import type { Source, SourceReport } from '../model/source';
import type { Usage } from './dependency';
import type { LocalPackage } from './manifests';
import { appliesToSpirv } from './target-cfg';
import type { Table } from './toml';

export const SPIRV_STD = 'spirv-std';

/** A spirv-std, as far as it is known. */
export interface Candidate {
  /** Equal for candidates that need the same backend. */
  key: string;
  source: Source | null;
  known: Partial<SourceReport>;
  /** Why `source` is null. */
  uncertainty: string | null;
  /** Set when asking cargo would not help: the remedy. */
  deadEnd?: string;
}

export interface Crate {
  name: string;
  version: string | null;
  /** Its `[features]`; empty when only a lockfile knows the crate. */
  features: Table;
  isProcMacro: boolean;
  edges: () => Edge[];
  /** Set on a spirv-std. */
  candidate: Candidate | null;
  /** Set when its dependencies are unknown: the reason. */
  gap: string | null;
}

export interface Edge {
  from: Crate;
  to: Crate;
  /** Null for a lockfile's edge, which may as well be a build dependency or switched off. */
  usage: Usage | null;
  /** The manifest admits only this spirv-std, so no other change can move it. */
  isRigid: boolean;
}

export interface Graph {
  crateOf: (member: LocalPackage) => Crate;
  /** The member's edges to spirv-std, for which no other crate has to be read. */
  directEdges: (member: LocalPackage) => Edge[];
  /** False when no spirv-std can hide behind the direct one, so that the walk can be spared. */
  mayHoldSeveral: boolean;
  /** Why cargo may lock something else than the graph shows. It reads every member's manifest. */
  instability: () => string | null;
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

/** A procedural macro and its dependencies are compiled for the host. */
export function mayBeForSpirv({ usage, to }: Edge): boolean {
  return !to.isProcMacro && (usage === null || appliesToSpirv(usage.target) !== false);
}

export function isSurelyForSpirv({ usage, to }: Edge): boolean {
  return !to.isProcMacro && usage !== null && appliesToSpirv(usage.target) === true;
}
