// When a folder in the cache was last used, which is kept as the folder's modification time. A folder
// that was never marked counts as used when it was stored. The time only decides what is removed to
// save space, and never whether a folder's content is valid.
import { utimes } from 'node:fs/promises';
import { statOf } from '../support/read';

/** In milliseconds since 1970. It is 0 for a missing folder. */
export function lastUsed(folder: string): number {
  return statOf(folder)?.mtimeMs ?? 0;
}

/** A failure is ignored, because a read-only cache must stay usable. */
export async function markUsed(folder: string): Promise<void> {
  const now = new Date();
  await utimes(folder, now, now).catch(() => undefined);
}
