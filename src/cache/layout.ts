// The folders of the cache, and how we tell our files there from anyone else's. `home` is the
// cache's root, which the variable RGPU_HOME can set. Its layout.json holds the version of this
// arrangement of folders. docs/cache.md describes what each folder holds.
import { join } from 'node:path';
import * as v from 'valibot';
import { RgpuError } from '../support/errors';
import { isFile, isFolder, listFolder, readJson, readText, statOf } from '../support/read';
import { ownerOfTemporary, sweepTemporaries, withScratch, writeAtomically } from '../support/write';

export const LAYOUT_VERSION = 1;

const LAYOUT_FILE = v.object({ layout: v.number() });

const RELEASE = String.raw`\d+\.\d+\.\d+[\w.-]*`;
const KEY = `(path|git-[0-9a-f]{8}|${RELEASE})-[0-9a-f]{16}`;
const OWNER_ID = String.raw`[0-9a-f]{6}-\d+-[0-9a-z]+-[0-9a-z]*`;
const LIBRARY = `spirv-tools-${RELEASE}-[0-9a-f]{16}`;
const CHECKER = `naga-${RELEASE}-[0-9a-f]{16}`;
const DEPENDENCIES = String.raw`${KEY}\.[0-9a-f]{16}-[0-9a-f]{16}`;
const COMPILER = `${RELEASE}-[0-9a-f]{8}`;

/**
 * Each folder of the cache, with a regular expression for the names that we give things in it.
 * `RGPU_HOME` may be a folder where the user has a `build` or `logs` of their own, so a file with
 * any other name is never touched. Each folder must also be listed in upkeep/stores/index.ts, which
 * tells commands such as `prune` how to treat it.
 */
const NAMES = {
  backends: COMPILER,
  cores: KEY,
  libraries: LIBRARY,
  checkers: CHECKER,
  dependencies: DEPENDENCIES,
  overrides: '[0-9a-f]{16}',
  outputs: String.raw`[0-9a-f]{16}\.json`,
  notes: String.raw`[0-9a-f]{16}\.json`,
  build: COMPILER,
  logs: String.raw`${KEY}\.log`,
  locks: String.raw`${KEY}(\..+-[0-9a-f]{10})?|${LIBRARY}|${CHECKER}|${DEPENDENCIES}|(outputs|overrides)-[0-9a-f]{16}`,
  leases: OWNER_ID,
  // This folder holds only temporary files, which `ownerOfTemporary` recognises in any folder.
  tmp: '',
};

export type Area = keyof typeof NAMES;
export const AREAS = Object.keys(NAMES) as Area[];

/**
 * The names of everything in a folder under `build`, where cargo compiles backends. A folder with
 * anything else in it is not ours, since a user's folder could also be named like `1.2.3-deadbeef`.
 * The subfolders have one-letter names, because Windows limits a path to 260 characters and cargo
 * needs about 120 below them.
 */
export const BUILD_PARTS = { source: 's', target: 't', lastBuiltBy: 'occupant' };

/** The path of one of the cache's folders, or of something in it. */
export function area(home: string, name: Area, ...rest: string[]): string {
  return join(home, name, ...rest);
}

function namesLike(pattern: string, folder: string): string[] {
  const whole = new RegExp(`^(${pattern})$`);
  return listFolder(folder).filter((name) => whole.test(name));
}

/** The names in one of the cache's folders, without those that are not ours. */
export function listArea(home: string, name: Area): string[] {
  const isBuildFolder = (folder: string): boolean =>
    isFolder(folder) && listFolder(folder).every((it) => Object.values(BUILD_PARTS).includes(it));
  const names = namesLike(NAMES[name], area(home, name));
  return name === 'build' ? names.filter((it) => isBuildFolder(area(home, name, it))) : names;
}

/**
 * The names of the backends' folders in `folder`, which is one compiler's folder under `backends`.
 * Each name is that backend's cache key.
 */
export function listKeys(folder: string): string[] {
  return namesLike(KEY, folder);
}

function layoutFile(home: string): string {
  return join(home, 'layout.json');
}

export function lockPath(home: string, name: string): string {
  return area(home, 'locks', name);
}

/**
 * Throws if layout.json has a newer version than this release knows. Returns true if it has this
 * release's version, and false if it is missing or holds anything else.
 */
export function checkLayout(home: string): boolean {
  const found = readJson(layoutFile(home), LAYOUT_FILE)?.layout;
  if (found !== undefined && found > LAYOUT_VERSION) {
    throw new RgpuError(
      'cache-too-new',
      `the cache ${home} has layout ${found}, and this release knows layout ${LAYOUT_VERSION}`,
      'upgrade rgpu-toolchain, or set RGPU_HOME to another folder',
    );
  }
  return found === LAYOUT_VERSION;
}

/** The signature is fixed by the Cache Directory Tagging Specification. */
const CACHEDIR_TAG = `Signature: 8a477f597d28d172789f06886806bc55
# rgpu-toolchain can make everything here again, so backups may skip it.
`;

/** Writes the cache's layout file and CACHEDIR.TAG. Call it before writing anything else there. */
export async function prepareCache(home: string): Promise<void> {
  if (statOf(home) && !isFolder(home)) {
    throw new RgpuError('io', `the cache ${home} is not a folder`, 'set RGPU_HOME to a folder');
  }
  const layout = JSON.stringify({ layout: LAYOUT_VERSION });
  // A missing or truncated layout.json is written again. A file of that name with any other content
  // belongs to the user, and is left alone.
  if (!checkLayout(home) && layout.startsWith(readText(layoutFile(home)) ?? ''))
    await writeAtomically(layoutFile(home), layout);
  const tag = join(home, 'CACHEDIR.TAG');
  // CACHEDIR.TAG tells backup programs to skip the whole folder, so it is not written if the user
  // keeps files of their own here.
  if (!isFile(tag) && holdsOnlyOurs(home)) await writeAtomically(tag, CACHEDIR_TAG);
}

function holdsOnlyOurs(home: string): boolean {
  const permanentNames = (folder: string): string[] =>
    listFolder(folder).filter((name) => ownerOfTemporary(name) === null);
  return permanentNames(home).every((name) => {
    const known = AREAS.find((it) => it === name);
    if (known) return permanentNames(area(home, known)).length === listArea(home, known).length;
    return join(home, name) === layoutFile(home) && checkLayout(home);
  });
}

/** Lends `use` an empty folder on the cache's file system, and removes it afterwards. */
export async function withCacheScratch<T>(
  home: string,
  use: (folder: string) => Promise<T>,
): Promise<T> {
  await prepareCache(home);
  await sweepTemporaries(area(home, 'tmp'));
  return withScratch(area(home, 'tmp'), use);
}
