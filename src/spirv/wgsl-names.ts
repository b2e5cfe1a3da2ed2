// Matches a shader's entry points with their functions in generated WGSL. naga, the shader
// translator that writes the WGSL, changes any name that is not a valid and unique WGSL identifier.

/**
 * Returns naga's spelling of a name, without the `_` or `_NUMBER` that it adds to avoid clashes.
 */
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
 * Returns the WGSL entry point for each of `names`, or null if the two lists differ in length.
 * Entry points are matched by spelling first. naga preserves their order, so order decides between
 * names that it spells alike, and pairs up any whose spelling we did not predict.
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
