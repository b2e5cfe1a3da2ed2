export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Takes each measure in turn, `runs` times over, so that a busy moment costs them all alike. */
export function interleave(runs, measures) {
  const samples = Object.fromEntries(Object.keys(measures).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    for (const [name, measure] of Object.entries(measures)) samples[name].push(measure());
  }
  return Object.fromEntries(Object.entries(samples).map(([name, it]) => [name, median(it)]));
}

const round = (value) => Number(value.toPrecision(3));

export function ratioRow(work, our, against, their, target, unit = 'ms') {
  const ratio = our / their;
  return {
    work,
    ours: `${round(our)} ${unit}`,
    against: `${against}, ${round(their)} ${unit}`,
    result: round(ratio),
    target: round(target),
    met: ratio <= target,
  };
}

export function memoryRow(work, megabytes, bare, target) {
  return {
    work,
    ours: `${round(megabytes)} MB`,
    against: `Node, ${round(bare)} MB`,
    result: round(megabytes - bare),
    target,
    met: megabytes - bare <= target,
  };
}
