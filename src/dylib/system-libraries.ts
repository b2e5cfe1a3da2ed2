// On Linux a dylib names the versions that it needs of the C and C++ libraries, and one built on a
// newer system does not load on an older. This tells so without starting anything.
import { basename } from 'node:path';
import { isMissing } from '../support/errors';
import { readText } from '../support/read';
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

/** Those that Node has loaded, which rustc will too. Each library's first version is its own name. */
function systemLibraries(): string[][] {
  const paths = new Set(readText('/proc/self/maps')?.match(SYSTEM_LIBRARY));
  return [...paths]
    .sort((a, b) => (basename(a) < basename(b) ? -1 : 1))
    .map((path) => readElf(path, (file) => file.definedVersions()));
}

/** Equal on machines that load the same backends. Empty where that cannot be told. */
export function systemVersions(): string[] {
  return systemLibraries().flat();
}

export function versionNeeds(dylib: string): VersionNeed[] {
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
