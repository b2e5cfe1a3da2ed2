import { join } from 'node:path';
import { RgpuError } from '../support/errors';
import { readRecord } from '../support/read';

export const LAYOUT_VERSION = 1;

/** The cache's folders. Nothing else under its root is ours to touch. */
export const AREAS = [
  'backends',
  'cores',
  'notes',
  'build',
  'logs',
  'locks',
  'leases',
  'tmp',
] as const;

export function area(home: string, name: (typeof AREAS)[number], ...rest: string[]): string {
  return join(home, name, ...rest);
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
