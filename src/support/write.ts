import { mkdirSync, renameSync } from 'node:fs';
import { cp, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join, relative, toNamespacedPath } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from './errors';
import { isAbandoned, keepFresh, newOwnerId } from './owner';
import { platform } from './platform';
import { isFile, isFolder, listFolder } from './read';

const PAUSES_MS = [10, 20, 50, 100, 200, 400, 800, 1600];
const TEMPORARY_PREFIX = '.tmp-';

/** What a virus scanner or an indexer causes while it holds a file. */
function mayPass(error: unknown): boolean {
  return hasCode(error, 'EBUSY', 'EPERM', 'EACCES');
}

/** Windows refuses to rename onto a folder with the same code, and no waiting changes that. */
function isWorthRenamingAgain(error: unknown, to: string): boolean {
  return mayPass(error) && !(hasCode(error, 'EPERM') && isFolder(to));
}

/** Waits out whatever holds the file, for about three seconds. */
export async function renamePatiently(from: string, to: string): Promise<void> {
  for (const pause of PAUSES_MS) {
    try {
      return await rename(from, to);
    } catch (error) {
      if (!isWorthRenamingAgain(error, to)) throw error;
      await sleep(pause);
    }
  }
  await rename(from, to);
}

/** The same patience for a change that cannot be awaited, as when the process exits. */
export function changePatiently(change: () => void, isWorthRetrying = mayPass): void {
  for (const pause of PAUSES_MS) {
    try {
      return change();
    } catch (error) {
      if (!isWorthRetrying(error)) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause);
    }
  }
  change();
}

export function renamePatientlySync(from: string, to: string): void {
  changePatiently(
    () => renameSync(from, to),
    (error) => isWorthRenamingAgain(error, to),
  );
}

/** Copies a folder without the absolute paths in `except`. */
export async function copyFolder(
  from: string,
  to: string,
  { except, preserveTimestamps }: { except: string[]; preserveTimestamps: boolean },
): Promise<void> {
  // On Windows the filter is handed paths that start with `\\?\`, in whatever case they have.
  const filter = (path: string): boolean =>
    except.every((it) => relative(toNamespacedPath(it), toNamespacedPath(path)) !== '');
  await cp(from, to, { recursive: true, preserveTimestamps, filter });
}

/** With its parents. Node's own recursion reports a read-only disk as a missing folder. */
export function makeFolder(path: string): void {
  if (isFolder(path)) return;
  if (dirname(path) !== path) makeFolder(dirname(path));
  try {
    mkdirSync(path);
  } catch (error) {
    if (!isFolder(path)) throw error;
  }
}

/** An unused name on the same file system, which tells who made it in case they die. */
export function temporaryIn(folder: string): string {
  return join(folder, TEMPORARY_PREFIX + newOwnerId());
}

export function ownerOfTemporary(name: string): string | null {
  // Other programs have their `.tmp-` files too.
  return /^\.tmp-([0-9a-f]{6}-\d+-[0-9a-z]+-[0-9a-z]*)$/.exec(name)?.[1] ?? null;
}

export async function remove(path: string): Promise<void> {
  await rm(path, { recursive: true, force: true, maxRetries: 5 });
}

/** Windows lets a loaded DLL or a running program be renamed, but not replaced or removed. */
async function renameOverFileInUse(from: string, to: string): Promise<void> {
  const aside = temporaryIn(dirname(to));
  await rename(to, aside);
  try {
    await renamePatiently(from, to);
  } catch (error) {
    await renamePatiently(aside, to);
    throw error;
  }
  // While it is in use, it is left for a later sweep.
  await rm(aside).catch(() => undefined);
}

/** Has `produce` make a file beside `path`, then renames it: no reader sees half of it. */
export async function replaceFile(
  path: string,
  produce: (temporary: string) => Promise<void>,
): Promise<void> {
  makeFolder(dirname(path));
  const temporary = temporaryIn(dirname(path));
  try {
    await produce(temporary);
    await renamePatiently(temporary, path).catch((error) => {
      if (platform.name !== 'windows' || !mayPass(error) || !isFile(path)) throw error;
      return renameOverFileInUse(temporary, path);
    });
  } catch (error) {
    await remove(temporary).catch(() => undefined);
    throw error;
  }
}

export async function writeAtomically(path: string, data: string | Uint8Array): Promise<void> {
  await replaceFile(path, (temporary) => writeFile(temporary, data));
}

/** Lends a new folder inside `parent`, and removes what is left of it afterwards. */
export async function withScratch<T>(
  parent: string,
  use: (folder: string) => Promise<T>,
): Promise<T> {
  const folder = temporaryIn(parent);
  makeFolder(folder);
  const stop = keepFresh(folder);
  try {
    return await use(folder);
  } finally {
    stop();
    await remove(folder).catch(() => undefined);
  }
}

/** The temporaries in `folder` whose owners have died. */
export function abandonedTemporaries(folder: string): string[] {
  return listFolder(folder).flatMap((name) => {
    const owner = ownerOfTemporary(name);
    return owner !== null && isAbandoned(join(folder, name), owner) ? join(folder, name) : [];
  });
}

/** A failure is left for the next sweep: an orphaned child may still be writing there. */
export async function sweepTemporaries(folder: string): Promise<void> {
  for (const path of abandonedTemporaries(folder)) await remove(path).catch(() => undefined);
}
