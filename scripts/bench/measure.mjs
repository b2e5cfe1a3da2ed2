// Repeats measurements, and turns their results into the rows that bench.mjs prints.
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Returns each measurement's median. They take turns, so that a busy moment slows them all alike. */
export function interleave(runs, measures) {
  const samples = Object.fromEntries(Object.keys(measures).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    for (const [name, measure] of Object.entries(measures)) samples[name].push(measure());
  }
  return Object.fromEntries(Object.entries(samples).map(([name, it]) => [name, median(it)]));
}

const round = (value) => Number(value.toPrecision(3));

/** A row that compares our figure with another. It fails if the ratio is above `limit`, unless that is null. */
export function ratioRow(work, our, against, their, limit, unit = 'ms') {
  const ratio = our / their;
  return {
    work,
    ours: `${round(our)} ${unit}`,
    against: `${against}, ${round(their)} ${unit}`,
    result: round(ratio),
    limit: limit ?? 'none',
    met: limit === null || ratio <= limit,
  };
}

/** A row that fails if we use over `limit` megabytes more than a Node that does nothing. */
export function memoryRow(work, megabytes, bare, limit) {
  return {
    work,
    ours: `${round(megabytes)} MB`,
    against: `Node, ${round(bare)} MB`,
    result: round(megabytes - bare),
    limit,
    met: megabytes - bare <= limit,
  };
}
