import { join } from 'node:path';
import { RgpuError } from '../support/errors';
import { isFile, isFolder, listFolder, readText, statOf } from '../support/read';
import { ownerOfTemporary, sweepTemporaries, withScratch, writeAtomically } from '../support/write';
import { AREAS, LAYOUT_VERSION, area, checkLayout, layoutFile, listArea } from './layout';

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
