import { join } from 'node:path';
import { RgpuError } from '../support/errors';

import { isFolder, listFolder, readRecord } from '../support/read';

export const LAYOUT_VERSION = 1;

const RELEASE = String.raw`\d+\.\d+\.\d+[\w.-]*`;
const KEY = `(path|git-[0-9a-f]{8}|${RELEASE})-[0-9a-f]{16}`;
const OWNER_ID = String.raw`[0-9a-f]{6}-\d+-[0-9a-z]+-[0-9a-z]*`;
const COMPILER = `${RELEASE}-[0-9a-f]{8}`;

/**
 * The cache's folders, and the names that we give things there. `RGPU_HOME` may name a folder that
 * has a `build` or `logs` of somebody's own, so nothing of another name is ever touched.
 */
const NAMES = {
  backends: COMPILER,
  cores: KEY,
  notes: String.raw`[0-9a-f]{16}\.json`,
  build: COMPILER,
  logs: String.raw`${KEY}\.log`,
  locks: String.raw`${KEY}(\..+-[0-9a-f]{10})?`,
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

export function layoutFile(home: string): string {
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
