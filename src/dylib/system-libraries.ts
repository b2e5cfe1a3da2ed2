// On Linux a dylib names the versions that it needs of the C and C++ libraries, and one built on a
// newer system does not load on an older. This tells so without starting anything.
import { basename } from 'node:path';
import { isMissing } from '../support/errors';
import { readText, statOf } from '../support/read';
import { Malformed, withBytes } from './bytes';
import { ElfFile, type VersionNeed, isElf } from './elf';

const SYSTEM_LIBRARY = /\/.*\/lib(c|m|stdc\+\+|gcc_s)[.-][^/\n]*$/gm;

function readElf<T>(path: string, read: (file: ElfFile) => T[]): T[] {
  try {
    return withBytes(path, (bytes) => (isElf(bytes) ? read(new ElfFile(bytes)) : []));
  } catch (error) {
    // Damage is for `verify` to find.
    if (error instanceof Malformed || isMissing(error)) return [];
    throw error;
  }
}

/** Those that Node has loaded, which rustc will too. */
function libraryPaths(): string[] {
  const paths = new Set(readText('/proc/self/maps')?.match(SYSTEM_LIBRARY));
  return [...paths].sort((a, b) => (basename(a) < basename(b) ? -1 : 1));
}

/** Each library's first version is its own name. */
function systemLibraries(): string[][] {
  return libraryPaths().map((path) => readElf(path, (file) => file.definedVersions()));
}

/** The libraries' sizes by path, by which this system is known again without reading them. */
export function systemSizes(): Record<string, number> {
  return Object.fromEntries(libraryPaths().map((path) => [path, statOf(path)?.size ?? 0]));
}

export function isThisSystem(sizes: Record<string, number>): boolean {
  const libraries = Object.entries(sizes);
  return libraries.length > 0 && libraries.every(([path, size]) => statOf(path)?.size === size);
}

/** Equal on machines that load the same backends. Empty where that cannot be told. */
export function systemVersions(): string[] {
  return systemLibraries().flat();
}

function versionNeeds(dylib: string): VersionNeed[] {
  return readElf(dylib, (file) => file.versionNeeds());
}

/** The versions that the dylib needs, and that this machine's libraries lack. */
export function unmetNeeds(dylib: string): string[] {
  const libraries = systemLibraries();
  const isUnmet = ({ library, version }: VersionNeed): boolean =>
    libraries.some((versions) => versions[0] === library && !versions.includes(version));
  return versionNeeds(dylib)
    .filter(isUnmet)
    .map(({ version }) => version);
}

/** Needs that name a feature, with the release that brought it. */
const FEATURES = new Map([['GLIBC_ABI_DT_RELR', '2.36']]);

/** Orders versions; null, which is no need at all, comes first. */
export function compareGlibc(a: string | null, b: string | null): number {
  const rank = (version: string | null): number => {
    const [major = 0, minor = 0, patch = 0] = (version ?? '0').split('.').map(Number);
    return (major * 1e4 + minor) * 1e4 + patch;
  };
  return rank(a) - rank(b);
}

/** The newest release that these symbol versions stand for. */
function newestGlibc(versions: string[]): string | null {
  const releases = versions.flatMap(
    (version) => FEATURES.get(version) ?? /^GLIBC_(\d+(?:\.\d+){1,2})$/.exec(version)?.[1] ?? [],
  );
  return releases.sort(compareGlibc).at(-1) ?? null;
}

/** Null where there is none to ask, as on musl; then only loading a backend tells. */
export function runningGlibc(): string | null {
  return newestGlibc(systemVersions());
}

/** The lowest glibc that loads the dylib; null when it is not ELF, or asks nothing of glibc. */
export function requiredGlibc(dylib: string): string | null {
  return newestGlibc(versionNeeds(dylib).map(({ version }) => version));
}
