// Build folders are kept, so that the next revision reuses the compiled dependencies and above all
// the C++. A build takes an idle folder by renaming it to a name of its own, and gives it back only
// after its cargo has ended. So builds never share one, and a killed run's orphan spoils nothing.
import { cp, mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { BUILD_PARTS, area } from '../cache/layout';
import { compilerId } from '../model/backend-id';
import type { Compiler } from '../model/compiler';
import type { Source } from '../model/source';
import type { Context } from '../support/context';
import { keepFresh } from '../support/owner';
import { shortHash } from '../support/short-hash';
import { remove, sweepTemporaries, temporaryIn } from '../support/write';

export interface BuildFolder {
  /** For a copy of the source. */
  source: string;
  target: string;
  /** Says whose workspace crates are in `target`. */
  occupantFile: string;
}

function tryRename(from: string, to: string): Promise<boolean> {
  return rename(from, to).then(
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

export async function withBuildFolder<T>(
  source: Source,
  compiler: Compiler,
  context: Context,
  use: (folder: BuildFolder) => Promise<T>,
): Promise<T> {
  const root = area(context.home, 'build');
  await sweepTemporaries(root);
  await mkdir(root, { recursive: true });
  const shared = join(root, compilerId(compiler));
  // A checkout has its own, so that other revisions do not cost it its incremental state.
  const idle = source.kind === 'path' ? `${shared}-${shortHash(source.path).slice(0, 8)}` : shared;
  const folder = temporaryIn(root);
  const stop = keepFresh(folder);
  let isReusable = true;
  try {
    if (!(await tryRename(idle, folder)) && idle !== shared) {
      isReusable = false;
      await copyOfIdle(shared, folder, root);
      isReusable = true;
    }
    await mkdir(folder, { recursive: true });
    const { source: copy, target, occupant } = BUILD_PARTS;
    return await use({
      source: join(folder, copy),
      target: join(folder, target),
      occupantFile: join(folder, occupant),
    });
  } finally {
    stop();
    await remove(join(folder, BUILD_PARTS.source)).catch(() => undefined);
    await (isReusable ? giveBack(folder, idle) : remove(folder));
  }
}
