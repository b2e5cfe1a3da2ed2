// Evaluates cargo features, to find out which optional dependencies are compiled.

import { type Crate, type Edge, mayBeForSpirv } from './graph';
import { textsOf } from './toml';

export interface FeatureChoice {
  features: string[];
  defaultFeatures: boolean;
}

interface State {
  features: Set<string>;
  /**
   * For each dependency, the features that `name/feature` and `name?/feature` request of it. They
   * take effect when that dependency is enabled.
   */
  forwarded: Map<string, string[]>;
}

/** Returns the dependency edges that are active when only `root` is compiled for SPIR-V. */
export function enabledEdges(root: Crate, choice: FeatureChoice): Set<Edge> {
  const enabled = new Set<Edge>();
  const states = new Map<Crate, State>();
  // A work list is used instead of recursion, since dependency chains can be thousands long.
  const requests: [Crate, string[]][] = [];
  const request = (crate: Crate, { features, defaultFeatures }: FeatureChoice): void => {
    requests.push([crate, defaultFeatures ? ['default', ...features] : features]);
  };

  function enable(edge: Edge, state: State): void {
    if (enabled.has(edge) || !mayBeForSpirv(edge)) return;
    enabled.add(edge);
    if (edge.usage) {
      request(edge.to, edge.usage);
      requests.push([edge.to, state.forwarded.get(edge.usage.key) ?? []]);
    } else {
      // This dependency is known only from Cargo.lock, which does not record features. All features
      // and optional dependencies of the crate that it leads to are therefore assumed to be on.
      const keys = edge.to.edges().flatMap(({ usage }) => (usage ? [`dep:${usage.key}`] : []));
      requests.push([edge.to, [...Object.keys(edge.to.features), ...keys]]);
    }
  }

  function switchOn(crate: Crate, state: State, feature: string): void {
    if (Object.hasOwn(crate.features, feature)) {
      requests.push([crate, textsOf(crate.features[feature])]);
      return;
    }
    const [, key = '', weak, inner] = /^(?:dep:)?([^?/]*)(\?)?(?:\/(.*))?$/.exec(feature) ?? [];
    if (inner !== undefined) state.forwarded.set(key, [...(state.forwarded.get(key) ?? []), inner]);
    for (const edge of crate.edges().filter(({ usage }) => usage?.key === key)) {
      if (!weak) enable(edge, state);
      if (inner === undefined || !enabled.has(edge)) continue;
      requests.push([edge.to, [inner]]);
      if (!weak && edge.usage?.optional) requests.push([crate, [key]]);
    }
  }

  request(root, choice);
  for (const [crate, features] of requests) {
    let state = states.get(crate);
    if (!state) {
      states.set(crate, (state = { features: new Set(), forwarded: new Map() }));
      for (const edge of crate.edges()) if (!edge.usage?.optional) enable(edge, state);
    }
    for (const feature of features) {
      if (state.features.has(feature)) continue;
      state.features.add(feature);
      switchOn(crate, state, feature);
    }
  }
  return enabled;
}
