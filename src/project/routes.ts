// Finds the shortest dependency chains from crates to each spirv-std in a graph.

import type { Candidate, Crate, Edge } from './graph';

/**
 * A chain of dependencies, as a linked list of edges. It ends at a spirv-std, or at a gap: a crate
 * whose own dependencies are unknown.
 */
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

/**
 * The routes from each crate in `starts`, and from its dependencies, along the edges that `follows`
 * accepts. One backwards search from each spirv-std finds them all, so the time grows with the size
 * of the graph and not with the number of starting crates.
 */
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

  /** Returns the shortest route from `crate` to each different spirv-std that it reaches. */
  from(crate: Crate): SpirvStdRoute[] {
    return [...(this.byCrate.get(crate)?.values() ?? [])].flatMap((route) => {
      const { candidate } = route.last.to;
      return candidate ? [{ ...route, candidate }] : [];
    });
  }

  reaches(crate: Crate, { key }: Candidate): boolean {
    return this.byCrate.get(crate)?.has(key) ?? false;
  }

  /** Returns the reason why some transitive dependencies of `crate` are unknown, or null. */
  gapBehind(crate: Crate): string | null {
    return this.byCrate.get(crate)?.get(GAP)?.last.to.gap ?? null;
  }
}

export function cratesAlong(route: Route): Crate[] {
  const crates = [route.first.from];
  for (let at: Route | null = route; at; at = at.rest) crates.push(at.first.to);
  return crates;
}
