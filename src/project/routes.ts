import type { Candidate, Crate, Edge } from './graph';

/** The shortest way from a crate to a spirv-std or to a gap. */
export interface Route {
  first: Edge;
  rest: Route | null;
  last: Edge;
}

export interface SpirvStdRoute extends Route {
  candidate: Candidate;
}

const GAP = 'gap';

function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}

/** Finds the routes of many crates at once, so that a workspace costs no more than its graph. */
export class Routes {
  private readonly byCrate = new Map<Crate, Map<string, Route>>();

  constructor(starts: Crate[], follows: (edge: Edge) => boolean) {
    const incoming = new Map<Crate, Edge[]>(starts.map((start) => [start, []]));
    const goals = new Map<string, Crate[]>();
    incoming.forEach((_, crate) => {
      const goal = crate.candidate?.key ?? (crate.gap === null ? null : GAP);
      if (goal !== null) append(goals, goal, crate);
      else for (const edge of crate.edges()) if (follows(edge)) append(incoming, edge.to, edge);
    });
    for (const [goal, queue] of goals) {
      for (const crate of queue) {
        const rest = this.byCrate.get(crate)?.get(goal) ?? null;
        for (const first of incoming.get(crate) ?? []) {
          const routes = this.byCrate.get(first.from) ?? new Map<string, Route>();
          if (routes.has(goal)) continue;
          this.byCrate.set(
            first.from,
            routes.set(goal, { first, rest, last: rest?.last ?? first }),
          );
          queue.push(first.from);
        }
      }
    }
  }

  /** One route for each different spirv-std. */
  from(crate: Crate): SpirvStdRoute[] {
    return [...(this.byCrate.get(crate)?.values() ?? [])].flatMap((route) => {
      const { candidate } = route.last.to;
      return candidate ? [{ ...route, candidate }] : [];
    });
  }

  reaches(crate: Crate, { key }: Candidate): boolean {
    return this.byCrate.get(crate)?.has(key) ?? false;
  }

  /** Why some of the crate's dependencies are unknown; null when all are known. */
  gapBehind(crate: Crate): string | null {
    return this.byCrate.get(crate)?.get(GAP)?.last.to.gap ?? null;
  }
}

export function cratesAlong(route: Route): Crate[] {
  const crates = [route.first.from];
  for (let at: Route | null = route; at; at = at.rest) crates.push(at.first.to);
  return crates;
}
