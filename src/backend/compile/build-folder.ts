// The folders in which cargo compiles backends. They are kept, so that the next Rust-GPU revision
// reuses the compiled dependencies. A build takes an idle folder by renaming it to a temporary
// name, and renames it back only after its cargo has ended. So two builds never share a folder, and
// if we are killed and cargo runs on, it writes only to a folder that no later build takes.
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
  /** Where the backend's source is copied, unless it is a local checkout that is built in place. */
  source: string;
  target: string;
  /**
   * The path of a file that names the Rust-GPU revision that was last built in `target`, and the
   * set of build settings (`fast` or `plain`) that was used.
   */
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

/**
 * Copies `idle` to `folder`, if `idle` exists. `idle` has a temporary name during the copy, so that
 * no build can take it and change it.
 */
async function copyIdleFolder(idle: string, folder: string, root: string): Promise<void> {
  const taken = temporaryIn(root);
  if (!(await tryRename(idle, taken))) return;
  try {
    await cp(taken, folder, { recursive: true, preserveTimestamps: true });
  } finally {
    await giveBack(taken, idle);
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
  // Releases and git revisions share one folder for each compiler. A local checkout has a folder of
  // its own, so that builds of other revisions leave its incremental state alone. That folder
  // starts as a copy of the shared one.
  const idle = source.kind === 'path' ? `${shared}-${shortHash(source.path).slice(0, 8)}` : shared;
  const folder = temporaryIn(root);
  const stop = keepFresh(folder);
  try {
    if (!(await tryRename(idle, folder)) && idle !== shared)
      await copyIdleFolder(shared, folder, root);
    makeFolder(folder);
  } catch (error) {
    stop();
    await remove(folder);
    throw error;
  }
  return {
    source: join(folder, BUILD_PARTS.source),
    target: join(folder, BUILD_PARTS.target),
    lastBuiltByFile: join(folder, BUILD_PARTS.lastBuiltBy),
    async [Symbol.asyncDispose]() {
      stop();
      await remove(join(folder, BUILD_PARTS.source)).catch(() => undefined);
      await giveBack(folder, idle);
    },
  };
}
