// Build folders are kept, so that the next revision reuses the compiled dependencies.
// A build takes an idle folder by renaming it to a name of its own, and gives it back only
// after its cargo has ended. So builds never share one, and a killed run's orphan spoils nothing.
import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { BUILD_PARTS, area } from '../../cache/layout';
import { type BackendId, compilerId } from '../../model/backend-id';
import type { Context } from '../../support/context';
import { shortHash } from '../../support/hash';
import { keepFresh } from '../../support/owner';
import {
  makeFolder,
  remove,
  renamePatiently,
  sweepTemporaries,
  temporaryIn,
} from '../../support/write';

export interface BuildFolder extends AsyncDisposable {
  /** A copy of the backend's source may be put into this folder. */
  source: string;
  target: string;
  /** This file names the revision and recipe whose workspace crates are in `target`. */
  lastBuiltByFile: string;
}

function tryRename(from: string, to: string): Promise<boolean> {
  return renamePatiently(from, to).then(
    () => true,
    () => false,
  );
}

async function giveBack(folder: string, idle: string): Promise<void> {
  if (!(await tryRename(folder, idle))) await remove(folder).catch(() => undefined);
}

async function copyOfIdle(idle: string, folder: string, root: string): Promise<void> {
  const borrowed = temporaryIn(root);
  if (!(await tryRename(idle, borrowed))) return;
  try {
    await cp(borrowed, folder, { recursive: true, preserveTimestamps: true });
  } finally {
    await giveBack(borrowed, idle);
  }
}

export async function takeBuildFolder(
  { source, compiler }: BackendId,
  context: Context,
): Promise<BuildFolder> {
  const root = area(context.home, 'build');
  await sweepTemporaries(root);
  makeFolder(root);
  const shared = join(root, compilerId(compiler));
  // A local checkout has a folder of its own, so that other revisions leave its incremental state alone.
  const idle = source.kind === 'path' ? `${shared}-${shortHash(source.path).slice(0, 8)}` : shared;
  const folder = temporaryIn(root);
  const stop = keepFresh(folder);
  try {
    if (!(await tryRename(idle, folder)) && idle !== shared) await copyOfIdle(shared, folder, root);
    makeFolder(folder);
  } catch (error) {
    stop();
    await remove(folder);
    throw error;
  }
  return {
    source: join(folder, BUILD_PARTS.source),
    target: join(folder, BUILD_PARTS.target),
    lastBuiltByFile: join(folder, BUILD_PARTS.occupant),
    async [Symbol.asyncDispose]() {
      stop();
      await remove(join(folder, BUILD_PARTS.source)).catch(() => undefined);
      await giveBack(folder, idle);
    },
  };
}
