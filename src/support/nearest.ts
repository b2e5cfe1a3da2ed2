function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (const letter of a) {
    const above = row;
    row = [];
    above.forEach((cost, index) => {
      const replacing = (above[index - 1] ?? Infinity) + (letter === b[index - 1] ? 0 : 1);
      row.push(Math.min(cost + 1, (row[index - 1] ?? Infinity) + 1, replacing));
    });
  }
  return row[b.length] ?? 0;
}

/** The name that `word` is likely a slip for. */
export function nearest<T extends string>(word: string, names: T[]): T | undefined {
  return names
    .filter((name) => Math.abs(name.length - word.length) <= name.length / 2)
    .map((name) => ({ name, distance: editDistance(word.toLowerCase(), name.toLowerCase()) }))
    .filter(({ name, distance }) => distance <= Math.max(1, Math.max(name.length, word.length) / 3))
    .sort((a, b) => a.distance - b.distance)[0]?.name;
}
