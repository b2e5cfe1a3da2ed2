// Changes files safely: replaces them atomically, retries while another program holds them, and
// names temporary files so that those of a killed process can be cleaned up.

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

/** Whether an error may be temporary, as when a virus scanner or an indexer has the file open. */
function mayBeTemporary(error: unknown): boolean {
  return hasCode(error, 'EBUSY', 'EPERM', 'EACCES');
}

/**
 * Whether a failed rename is worth retrying. Windows gives EPERM for a file that is in use, but
 * also for renaming onto an existing folder, which retrying cannot fix.
 */
function shouldRetryRename(error: unknown, to: string): boolean {
  return mayBeTemporary(error) && !(hasCode(error, 'EPERM') && isFolder(to));
}

/** Renames a path, retrying for about three seconds while another program holds it. */
export async function renamePatiently(from: string, to: string): Promise<void> {
  for (const pause of PAUSES_MS) {
    try {
      return await rename(from, to);
    } catch (error) {
      if (!shouldRetryRename(error, to)) throw error;
      await sleep(pause);
    }
  }
  await rename(from, to);
}

/**
 * Runs a synchronous change to files, retrying for about three seconds while another program holds
 * them. It blocks while it waits, so that callers such as exit handlers can use it.
 */
export function changePatiently(change: () => void, isWorthRetrying = mayBeTemporary): void {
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
    (error) => shouldRetryRename(error, to),
  );
}

/** Copies a folder, leaving out the absolute paths in `except`. */
export async function copyFolder(
  from: string,
  to: string,
  { except, preserveTimestamps }: { except: string[]; preserveTimestamps: boolean },
): Promise<void> {
  // On Windows `cp` passes the filter paths that have a `\\?\` prefix and may differ in letter
  // case. So paths are compared with `relative`, because `===` would miss a match.
  const filter = (path: string): boolean =>
    except.every((it) => relative(toNamespacedPath(it), toNamespacedPath(path)) !== '');
  await cp(from, to, { recursive: true, preserveTimestamps, filter });
}

/**
 * Creates a folder and its parents. Node's `recursive` option is avoided because it reports a
 * read-only disk as a missing folder.
 */
export function makeFolder(path: string): void {
  if (isFolder(path)) return;
  if (dirname(path) !== path) makeFolder(dirname(path));
  try {
    mkdirSync(path);
  } catch (error) {
    if (!isFolder(path)) throw error;
  }
}

/** Returns an unused path in `folder`. Its name identifies this process, for cleanup if it dies. */
export function temporaryIn(folder: string): string {
  return join(folder, TEMPORARY_PREFIX + newOwnerId());
}

export function ownerOfTemporary(name: string): string | null {
  // The pattern is strict because other programs also create files that start with `.tmp-`.
  return /^\.tmp-([0-9a-f]{6}-\d+-[0-9a-z]+-[0-9a-z]*)$/.exec(name)?.[1] ?? null;
}

export async function remove(path: string): Promise<void> {
  await rm(path, { recursive: true, force: true, maxRetries: 5 });
}

/**
 * Renames `from` to `to`, where `to` is a loaded DLL or a running program. Windows allows such a
 * file to be renamed but not replaced, so it is first moved to a temporary name.
 */
async function renameOverFileInUse(from: string, to: string): Promise<void> {
  const aside = temporaryIn(dirname(to));
  await rename(to, aside);
  try {
    await renamePatiently(from, to);
  } catch (error) {
    await renamePatiently(aside, to);
    throw error;
  }
  // If the old file is still in use, it stays until `sweepTemporaries` removes it.
  await rm(aside).catch(() => undefined);
}

/**
 * Has `produce` write a temporary file, then renames it to `path`, so no reader sees half a file.
 */
export async function replaceFile(
  path: string,
  produce: (temporary: string) => Promise<void>,
): Promise<void> {
  makeFolder(dirname(path));
  const temporary = temporaryIn(dirname(path));
  try {
    await produce(temporary);
    await renamePatiently(temporary, path).catch((error) => {
      if (platform.name !== 'windows' || !mayBeTemporary(error) || !isFile(path)) throw error;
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

/** Runs `use` with a new temporary folder inside `parent`, and removes the folder afterwards. */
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

/** Returns the temporary files and folders in `folder` whose owning processes have died. */
export function abandonedTemporaries(folder: string): string[] {
  return listFolder(folder).flatMap((name) => {
    const owner = ownerOfTemporary(name);
    return owner !== null && isAbandoned(join(folder, name), owner) ? join(folder, name) : [];
  });
}

/**
 * Removes the temporary files and folders that dead processes left in `folder`. A removal may fail
 * because a dead process's child is still writing there. That is ignored, and a later call retries.
 */
export async function sweepTemporaries(folder: string): Promise<void> {
  for (const path of abandonedTemporaries(folder)) await remove(path).catch(() => undefined);
}
