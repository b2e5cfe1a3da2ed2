// Implements cargo's version requirements. npm's semver package is not used, because it treats bare
// versions, commas and pre-releases differently from cargo, and is slow to load.

interface Version {
  /** The major, minor and patch numbers. A requirement may give fewer than three. */
  numbers: number[];
  pre: string;
}

interface Comparator extends Version {
  operator: string;
}

const VERSION = /^(\d+)\.(\d+)\.(\d+)(?:-([\w.-]+))?(?:\+[\w.-]+)?$/;
const COMPARATOR =
  /^(>=|<=|[=><~^])? *(0|[1-9]\d*)(?:\.(0|[1-9]\d*|[*xX])(?:\.(?:[*xX]|(0|[1-9]\d*)(?:-([\dA-Za-z.-]+))?(?:\+[\dA-Za-z.-]+)?))?)?$/;

const parsedRequirements = new Map<string, Comparator[] | null>();

function parseComparator(text: string): Comparator | null {
  const match = COMPARATOR.exec(text);
  if (!match) return null;
  const [, operator, major, minor, patch, pre = ''] = match;
  const numbers = [major, minor, patch].map(Number).filter((it) => !Number.isNaN(it));
  if (patch !== undefined && numbers.length < 3) return null;
  if (pre !== '' && pre.split('.').some((part) => /^(0\d+)?$/.test(part))) return null;
  const hasWildcard = patch === undefined && /[*xX]/.test(text);
  return { operator: operator ?? (hasWildcard ? '=' : '^'), numbers, pre };
}

function parseRequirement(text: string): Comparator[] | null {
  let comparators = parsedRequirements.get(text);
  if (comparators === undefined) {
    const parts = /^ *[*xX] *$/.test(text) ? [] : text.split(',');
    const parsed = parts.map((part) => parseComparator(part.trim()));
    comparators = parsed.every((it) => it !== null) ? parsed : null;
    parsedRequirements.set(text, comparators);
  }
  return comparators;
}

function comparePre(left: string, right: string): number {
  if (left === right) return 0;
  if (left === '' || right === '') return left === '' ? 1 : -1;
  const [lefts, rights] = [left.split('.'), right.split('.')];
  for (const [index, a] of lefts.entries()) {
    const b = rights[index];
    if (b === undefined) return 1;
    if (a === b) continue;
    const [aIsNumber, bIsNumber] = [/^\d+$/.test(a), /^\d+$/.test(b)];
    if (aIsNumber !== bIsNumber) return aIsNumber ? -1 : 1;
    if (aIsNumber && a.length !== b.length) return a.length - b.length;
    return a < b ? -1 : 1;
  }
  return -1;
}

function satisfies(version: Version, { operator, numbers, pre }: Comparator): boolean {
  const differsAt = numbers.findIndex((number, index) => number !== version.numbers[index]);
  const sharesFirst = (count: number): boolean => differsAt < 0 || differsAt >= count;
  let order = differsAt < 0 ? 0 : (version.numbers[differsAt] ?? 0) - (numbers[differsAt] ?? 0);
  if (differsAt < 0 && numbers.length === 3) order = comparePre(version.pre, pre);
  const isEqual = differsAt < 0 && version.pre === pre;

  if (operator === '=') return isEqual;
  if (operator === '~') return sharesFirst(2) && (order > 0 || isEqual);
  if (operator === '^') {
    const firstNonZero = numbers.findIndex((number) => number > 0);
    return sharesFirst(firstNonZero < 0 ? numbers.length : firstNonZero + 1) && order >= 0;
  }
  return (operator.startsWith('>') ? order > 0 : order < 0) || (operator.endsWith('=') && isEqual);
}

export function isVersion(text: string): boolean {
  return VERSION.test(text);
}

/** Whether one version comes before another. Returns false if either is malformed. */
export function isOlder(left: string, right: string): boolean {
  const [a, b] = [VERSION.exec(left), VERSION.exec(right)];
  if (!a || !b) return false;
  const order = [1, 2, 3].map((at) => Number(a[at]) - Number(b[at])).find((it) => it !== 0);
  return (order ?? comparePre(a[4] ?? '', b[4] ?? '')) < 0;
}

export function isRequirement(text: string): boolean {
  return parseRequirement(text) !== null;
}

/** Whether `version` meets `requirement`. Returns false if either is malformed. */
export function matchesRequirement(version: string, requirement: string): boolean {
  const match = VERSION.exec(version);
  const comparators = parseRequirement(requirement);
  if (!match || !comparators) return false;
  const numbers = [Number(match[1]), Number(match[2]), Number(match[3])];
  const parsed = { numbers, pre: match[4] ?? '' };
  if (!comparators.every((comparator) => satisfies(parsed, comparator))) return false;
  // A pre-release matches only if the requirement names a pre-release of the same version.
  return (
    parsed.pre === '' ||
    comparators.some((it) => it.pre !== '' && it.numbers.join() === numbers.join())
  );
}

/**
 * Returns the only version that a requirement with `=x.y.z` allows, or null if it has no such part
 * or allows no version.
 */
export function exactVersion(requirement: string): string | null {
  const exact = parseRequirement(requirement)?.find(
    (it) => it.operator === '=' && it.numbers.length === 3,
  );
  if (!exact) return null;
  const version = exact.numbers.join('.') + (exact.pre === '' ? '' : `-${exact.pre}`);
  return matchesRequirement(version, requirement) ? version : null;
}
