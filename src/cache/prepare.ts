import { join } from 'node:path';
import { RgpuError } from '../support/errors';
import { isFile, isFolder, statOf } from '../support/read';
import { sweepTemporaries, withScratch, writeAtomically } from '../support/write';
import { LAYOUT_VERSION, area, checkLayout, layoutFile } from './layout';

/** The signature is fixed by the Cache Directory Tagging Specification. */
const CACHEDIR_TAG = `Signature: 8a477f597d28d172789f06886806bc55
# rgpu-toolchain can make everything here again, so backups may skip it.
`;

/** To be called before the first write to the cache. */
export async function prepareCache(home: string): Promise<void> {
  if (statOf(home) && !isFolder(home)) {
    throw new RgpuError('io', `the cache ${home} is not a folder`, 'set RGPU_HOME to a folder');
  }
  if (!checkLayout(home)) {
    await writeAtomically(layoutFile(home), JSON.stringify({ layout: LAYOUT_VERSION }));
  }
  const tag = join(home, 'CACHEDIR.TAG');
  if (!isFile(tag)) await writeAtomically(tag, CACHEDIR_TAG);
}

export async function withCacheScratch<T>(
  home: string,
  use: (folder: string) => Promise<T>,
): Promise<T> {
  await prepareCache(home);
  await sweepTemporaries(area(home, 'tmp'));
  return withScratch(area(home, 'tmp'), use);
}
