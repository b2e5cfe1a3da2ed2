// Decides which spirv-std a package is compiled against, when its dependency graph may contain
// none, one or several. A route is a chain of dependencies from the package to a spirv-std, and it
// is direct if the package itself depends on that spirv-std.
import { CRATES_IO, describeSource } from '../model/source';
import { type FeatureChoice, enabledEdges } from './features';
import {
  type Candidate,
  type Crate,
  type Graph,
  isSurelyForSpirv,
  labelOf,
  mayBeForSpirv,
  once,
} from './graph';
import type { LocalPackage } from './manifests';
import { Routes, type SpirvStdRoute, cratesAlong } from './routes';

export interface SpirvStdChoice {
  /** The route to the chosen spirv-std. It is null if there is no route, or if several are tied. */
  route: SpirvStdRoute | null;
  /** The reason why cargo might choose differently, or null if the choice is certain. */
  uncertainty: string | null;
  /** What is certain about the chosen spirv-std, such as its git URL, even if the choice is not. */
  known: Candidate['known'];
  /**
   * Routes to the other spirv-std packages that the package reaches. If `route` and `uncertainty`
   * are both null, these routes are tied and the choice is ambiguous.
   */
  conflicting: SpirvStdRoute[];
  /** True if the package depends on spirv-std only when it is compiled for a non-SPIR-V target. */
  isForHost: boolean;
  /** Returns whether the enabled features activate the route, or null if only cargo can tell. */
  isCompiled: () => boolean | null;
}

const NOTHING: SpirvStdChoice = {
  route: null,
  uncertainty: null,
  known: {},
  conflicting: [],
  isForHost: false,
  isCompiled: () => false,
};

export function describeRoute(route: SpirvStdRoute): string {
  const { source } = route.candidate;
  const chain = cratesAlong(route).map(labelOf).join(' -> ');
  return source && source.kind !== CRATES_IO ? `${chain} (${describeSource(source)})` : chain;
}

function isDirect(route: SpirvStdRoute): boolean {
  return route.rest === null;
}

export class Chooser {
  private readonly onAnyTarget: () => Routes;
  private readonly possible: () => Routes;
  private readonly certain: () => Routes;

  constructor(
    private readonly graph: Graph,
    starts: Crate[],
  ) {
    this.onAnyTarget = once(() => new Routes(starts, () => true));
    this.possible = once(() => new Routes(starts, mayBeForSpirv));
    this.certain = once(
      () => new Routes(starts, (it) => isSurelyForSpirv(it) && !it.usage?.optional),
    );
  }

  choose(member: LocalPackage, features: FeatureChoice): SpirvStdChoice {
    const crate = this.graph.crateOf(member);
    if (crate.candidate) return NOTHING;
    const direct = this.graph.directEdges(member).filter(mayBeForSpirv);
    const [first] = direct;
    if (
      first?.to.candidate &&
      direct.length === 1 &&
      !first.usage?.optional &&
      isSurelyForSpirv(first)
    ) {
      const route = { first, rest: null, last: first, candidate: first.to.candidate };
      const all = this.graph.mayHoldSeveral ? this.possible().from(crate) : [];
      return this.settle(route, all, null, () => true);
    }

    // If the lockfile has only one spirv-std, one unconditional route to it decides the matter, and
    // features need not be evaluated.
    const [sure, another] = this.graph.mayHoldSeveral ? [] : this.certain().from(crate);
    if (sure && !another && direct.length === 0 && this.graph.whyUnstable() === null) {
      return this.settle(sure, [], null, () => true);
    }
    return this.compareRoutes(crate, direct.length > 0, features);
  }

  /** Chooses among all routes, preferring those that features enable, and then direct ones. */
  private compareRoutes(crate: Crate, hasDirect: boolean, features: FeatureChoice): SpirvStdChoice {
    const all = this.possible().from(crate);
    const gap = this.possible().gapBehind(crate);
    const enabled = once(() => {
      const edges = enabledEdges(crate, features);
      const surely = new Routes([crate], (edge) => edges.has(edge) && isSurelyForSpirv(edge));
      return { maybe: new Routes([crate], (edge) => edges.has(edge)), surely };
    });
    const isCompiled = ({ candidate }: SpirvStdRoute): boolean | null =>
      this.certain().reaches(crate, candidate) ||
      enabled().surely.reaches(crate, candidate) ||
      (enabled().maybe.reaches(crate, candidate) && null);

    const [only] = all;
    if (!only) return this.withoutSpirvRoute(crate, gap);
    if (all.length === 1 && (!hasDirect || gap === null)) {
      return this.settle(only, all, gap, () => isCompiled(only));
    }

    const on = enabled().maybe.from(crate);
    const pool = on.length > 0 ? on : all;
    const sureDirect = enabled().surely.from(crate).filter(isDirect);
    const directOnes = pool.filter(isDirect);
    const contenders = directOnes.length > 0 ? directOnes : pool;
    const [winner] = contenders;
    if (winner && contenders.length === 1) {
      return this.settle(winner, all, sureDirect.length > 0 ? null : gap, () => isCompiled(winner));
    }
    return this.tie(crate, contenders, gap, isCompiled);
  }

  /**
   * Builds the result for the chosen route. `gap` says why part of the dependency graph is unknown.
   * It is null if the whole graph is known, or if the unknown part cannot change the choice.
   */
  private settle(
    route: SpirvStdRoute,
    all: SpirvStdRoute[],
    gap: string | null,
    isCompiled: SpirvStdChoice['isCompiled'],
  ): SpirvStdChoice {
    const { candidate, last } = route;
    const conflicting = all.filter(
      (it) => it.candidate.source && it.candidate.key !== candidate.key,
    );
    const isFixed = isDirect(route) && last.isPinned && isCompiled() === true;
    const uncertainty = candidate.uncertainty ?? gap ?? (isFixed ? null : this.graph.whyUnstable());
    let { known } = candidate;
    if (uncertainty !== null && !isDirect(route) && isCompiled() !== true) known = {};
    else if (uncertainty !== null && !last.isPinned) known = { kind: known.kind, url: known.url };
    return { route, uncertainty, known, conflicting, isForHost: false, isCompiled };
  }

  private tie(
    crate: Crate,
    conflicting: SpirvStdRoute[],
    gap: string | null,
    isCompiled: (route: SpirvStdRoute) => boolean | null,
  ): SpirvStdChoice {
    const candidateUncertainty = conflicting.find(({ candidate }) => candidate.uncertainty !== null)
      ?.candidate.uncertainty;
    let uncertainty = candidateUncertainty ?? this.graph.whyUnstable();
    const verdicts = conflicting.map(isCompiled);
    if (verdicts.filter((it) => it !== null).length < 2) {
      const chains = conflicting.map(describeRoute).join('; ');
      uncertainty ??=
        gap ?? `Cargo.lock does not say which of these ${crate.name} is compiled with: ${chains}`;
    }
    const isOn = verdicts.some((it) => it !== false);
    return {
      ...NOTHING,
      uncertainty,
      conflicting,
      isCompiled: () => (uncertainty === null ? isOn : null),
    };
  }

  private withoutSpirvRoute(crate: Crate, gap: string | null): SpirvStdChoice {
    const forHost = this.onAnyTarget().from(crate);
    const hostGap = gap ?? this.onAnyTarget().gapBehind(crate);
    const direct = forHost.filter(isDirect);
    const [route, another] = direct.length > 0 ? direct : forHost;
    if (route && !another) {
      const choice = this.settle(route, forHost, isDirect(route) ? gap : hostGap, () => false);
      return { ...choice, isForHost: true };
    }
    const reason = gap ?? this.graph.whyUnstable();
    if (reason === null) return NOTHING;
    const uncertainty = `${reason}, so it is unknown whether ${crate.name} reaches spirv-std`;
    return { ...NOTHING, uncertainty, isCompiled: () => null };
  }
}
