// Checks whether a Linux dylib can load on this system, without starting a process. A dylib lists
// the symbol versions that it needs from the C and C++ libraries, and one that was built on a newer
// system may need versions that an older system does not have.
import { basename } from 'node:path';
import { isMissing } from '../support/errors';
import { readText, statOf } from '../support/read';
import { MalformedDylib, withBytes } from './bytes';
import { ElfFile, type VersionNeed, isElf } from './elf';

const SYSTEM_LIBRARY = /\/.*\/lib(c|m|stdc\+\+|gcc_s)[.-][^/\n]*$/gm;

function readElf<T>(path: string, read: (file: ElfFile) => T[]): T[] {
  try {
    return withBytes(path, (bytes) => (isElf(bytes) ? read(new ElfFile(bytes)) : []));
  } catch (error) {
    // A damaged file is treated as having no versions. The `verify` command reports damage.
    if (error instanceof MalformedDylib || isMissing(error)) return [];
    throw error;
  }
}

/**
 * Returns the paths of the C and C++ libraries that this Node process has loaded. We assume that
 * rustc will load the same ones.
 */
function libraryPaths(): string[] {
  const paths = new Set(readText('/proc/self/maps')?.match(SYSTEM_LIBRARY));
  return [...paths].sort((a, b) => (basename(a) < basename(b) ? -1 : 1));
}

/**
 * Returns one list per system library, of the symbol versions that it defines. The first item of
 * each list is the library's own name, such as `libc.so.6`.
 */
function systemLibraries(): string[][] {
  return libraryPaths().map((path) => readElf(path, (file) => file.definedVersions()));
}

/**
 * Returns the file size of each C and C++ system library, by path. A caller can save the result and
 * later pass it to `isThisSystem`, to check cheaply that the libraries are still the same.
 */
export function systemSizes(): Record<string, number> {
  return Object.fromEntries(libraryPaths().map((path) => [path, statOf(path)?.size ?? 0]));
}

export function isThisSystem(sizes: Record<string, number>): boolean {
  const libraries = Object.entries(sizes);
  return libraries.length > 0 && libraries.every(([path, size]) => statOf(path)?.size === size);
}

/**
 * Returns all symbol versions of this system's libraries, or none if they cannot be read. Machines
 * with equal lists meet the symbol version needs of the same dylibs.
 */
export function systemVersions(): string[] {
  return systemLibraries().flat();
}

function versionNeeds(dylib: string): VersionNeed[] {
  return readElf(dylib, (file) => file.versionNeeds());
}

/** Returns the symbol versions that the dylib needs and this machine's libraries do not define. */
export function unmetNeeds(dylib: string): string[] {
  const libraries = systemLibraries();
  const isUnmet = ({ library, version }: VersionNeed): boolean =>
    libraries.some((versions) => versions[0] === library && !versions.includes(version));
  return versionNeeds(dylib)
    .filter(isUnmet)
    .map(({ version }) => version);
}

/**
 * Maps each symbol version that names a glibc feature, and not a release, to the glibc release that
 * added the feature.
 */
const FEATURES = new Map([['GLIBC_ABI_DT_RELR', '2.36']]);

/** Compares two glibc versions for sorting. Null, which means no requirement, sorts first. */
export function compareGlibc(a: string | null, b: string | null): number {
  const rank = (version: string | null): number => {
    const [major = 0, minor = 0, patch = 0] = (version ?? '0').split('.').map(Number);
    return (major * 1e4 + minor) * 1e4 + patch;
  };
  return rank(a) - rank(b);
}

/** Returns the newest glibc release among these symbol versions, or null if none is glibc's. */
function newestGlibc(versions: string[]): string | null {
  const releases = versions.flatMap(
    (version) => FEATURES.get(version) ?? /^GLIBC_(\d+(?:\.\d+){1,2})$/.exec(version)?.[1] ?? [],
  );
  return releases.sort(compareGlibc).at(-1) ?? null;
}

/** Returns this system's glibc version, or null if it has no glibc, as on musl or macOS. */
export function runningGlibc(): string | null {
  return newestGlibc(systemVersions());
}

/** Returns the oldest glibc that can load the dylib, or null if it is not ELF or needs no glibc. */
export function requiredGlibc(dylib: string): string | null {
  return newestGlibc(versionNeeds(dylib).map(({ version }) => version));
}
