// Which function of the WGSL an entry point has become.

/** naga's spelling of a name, before it adds `_` or `_NUMBER` to avoid a keyword or a clash. */
function nagaStem(name: string): string {
  const escape = (sign: string, at: number): string =>
    `${at > 0 ? '_' : ''}u${sign.codePointAt(0)?.toString(16).padStart(4, '0')}_`;
  return name
    .replace(/^\d+/, '')
    .replace(/[:<>,]/g, '_')
    .replace(/\W/gu, escape)
    .replace(/_+/g, '_')
    .replace(/_$/, '');
}

export function isWgslNameOf(wgslName: string, name: string): boolean {
  return wgslName.replace(/_\d*$/, '') === nagaStem(name);
}

/**
 * The WGSL entry point for each of `names`; null when their numbers differ. naga keeps the order,
 * which decides between names that it spells alike, and for those that it spells in another way.
 */
export function pairWithWgsl<T extends { name: string }>(
  names: string[],
  declared: T[],
): T[] | null {
  if (names.length !== declared.length) return null;
  const left = [...declared];
  const bySpelling = names.map((name) => {
    const index = left.findIndex((it) => isWgslNameOf(it.name, name));
    return index < 0 ? undefined : left.splice(index, 1)[0];
  });
  return bySpelling.flatMap((it) => it ?? left.splice(0, 1));
}
