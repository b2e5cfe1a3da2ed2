import { join } from 'node:path';
import { RgpuError } from '../support/errors';
import { isFile, isFolder, listFolder, readRecord, readText, statOf } from '../support/read';
import { ownerOfTemporary, sweepTemporaries, withScratch, writeAtomically } from '../support/write';

export const LAYOUT_VERSION = 1;

const RELEASE = String.raw`\d+\.\d+\.\d+[\w.-]*`;
const KEY = `(path|git-[0-9a-f]{8}|${RELEASE})-[0-9a-f]{16}`;
const OWNER_ID = String.raw`[0-9a-f]{6}-\d+-[0-9a-z]+-[0-9a-z]*`;
const LIBRARY = `spirv-tools-${RELEASE}-[0-9a-f]{16}`;
const DEPENDENCIES = String.raw`${KEY}\.[0-9a-f]{16}-[0-9a-f]{16}`;
const COMPILER = `${RELEASE}-[0-9a-f]{8}`;

/**
 * The cache's folders, and the names that we give things there. `RGPU_HOME` may name a folder that
 * has a `build` or `logs` of somebody's own, so nothing of another name is ever touched.
 */
const NAMES = {
  backends: COMPILER,
  cores: KEY,
  libraries: LIBRARY,
  dependencies: DEPENDENCIES,
  outputs: String.raw`[0-9a-f]{16}\.json`,
  notes: String.raw`[0-9a-f]{16}\.json`,
  build: COMPILER,
  logs: String.raw`${KEY}\.log`,
  locks: String.raw`${KEY}(\..+-[0-9a-f]{10})?|${LIBRARY}|${DEPENDENCIES}|outputs-[0-9a-f]{16}`,
  leases: OWNER_ID,
  // Temporaries, which any folder may have, carry their owner's name.
  tmp: '',
};

export type Area = keyof typeof NAMES;
export const AREAS = Object.keys(NAMES) as Area[];

/**
 * All that a build folder holds; its name alone could be somebody's version and commit. One letter
 * each, since Windows allows 260 characters and cargo needs about 120 below these.
 */
export const BUILD_PARTS = { source: 's', target: 't', occupant: 'occupant' };

export function area(home: string, name: Area, ...rest: string[]): string {
  return join(home, name, ...rest);
}

function namesLike(pattern: string, folder: string): string[] {
  const whole = new RegExp(`^(${pattern})$`);
  return listFolder(folder).filter((name) => whole.test(name));
}

/** The names of what we made in an area. */
export function listArea(home: string, name: Area): string[] {
  const isBuildFolder = (folder: string): boolean =>
    isFolder(folder) && listFolder(folder).every((it) => Object.values(BUILD_PARTS).includes(it));
  const names = namesLike(NAMES[name], area(home, name));
  return name === 'build' ? names.filter((it) => isBuildFolder(area(home, name, it))) : names;
}

/** The keys in one compiler's folder of `backends`. */
export function listKeys(folder: string): string[] {
  return namesLike(KEY, folder);
}

function layoutFile(home: string): string {
  return join(home, 'layout.json');
}

export function lockPath(home: string, name: string): string {
  return area(home, 'locks', name);
}

/** Returns whether the cache has been laid out. */
export function checkLayout(home: string): boolean {
  const found = readRecord(layoutFile(home))?.layout;
  if (typeof found === 'number' && found > LAYOUT_VERSION) {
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

/** To be called before the first write to the cache. */
export async function prepareCache(home: string): Promise<void> {
  if (statOf(home) && !isFolder(home)) {
    throw new RgpuError('io', `the cache ${home} is not a folder`, 'set RGPU_HOME to a folder');
  }
  const layout = JSON.stringify({ layout: LAYOUT_VERSION });
  // Ours may be cut short. Any other file of that name is somebody's own.
  if (!checkLayout(home) && layout.startsWith(readText(layoutFile(home)) ?? ''))
    await writeAtomically(layoutFile(home), layout);
  const tag = join(home, 'CACHEDIR.TAG');
  // The tag would keep anybody's own files here out of their backups.
  if (!isFile(tag) && holdsOnlyOurs(home)) await writeAtomically(tag, CACHEDIR_TAG);
}

function holdsOnlyOurs(home: string): boolean {
  const lasting = (folder: string): string[] =>
    listFolder(folder).filter((name) => ownerOfTemporary(name) === null);
  return lasting(home).every((name) => {
    const known = AREAS.find((it) => it === name);
    if (known) return lasting(area(home, known)).length === listArea(home, known).length;
    return join(home, name) === layoutFile(home) && checkLayout(home);
  });
}

export async function withCacheScratch<T>(
  home: string,
  use: (folder: string) => Promise<T>,
): Promise<T> {
  await prepareCache(home);
  await sweepTemporaries(area(home, 'tmp'));
  return withScratch(area(home, 'tmp'), use);
}
