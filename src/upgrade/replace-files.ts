// Replaces several files so that, whenever the process dies, all are old or all are new.
//
// No system call renames several files at once, so they change over through one symbolic link:
//
// 1. A staging folder gets the copies `old/N` and `new/N` of each file, and the link `current` to `old`.
// 2. Each file is replaced by a link to `current/N`. It still reads as before.
// 3. One rename points `current` to `new`. Now every file reads as new.
// 4. Each link is replaced by an ordinary file, and the staging folder is removed.
//
// After a kill, the next run does step 4. Where links cannot be made, as usually on Windows, `current`
// is a file that names the side and step 2 is left out. A kill in step 4 then leaves some files
// old until that next run.
import { constants, readFileSync, readlinkSync } from 'node:fs';
import { access, copyFile, symlink, writeFile } from 'node:fs/promises';
import { dirname, join, relative, resolve } from 'node:path';
import * as v from 'valibot';
import { RgpuError, isDenied, messageOf } from '../support/errors';
import { readJson, readText, realPath, statOf } from '../support/read';
import {
  makeFolder,
  remove,
  renamePatiently,
  replaceFile,
  sweepTemporaries,
  temporaryIn,
  writeAtomically,
} from '../support/write';
import type { FileChange } from './file-change';

type Side = 'old' | 'new';

export const STAGING_NAME = '.rgpu-upgrade';
const FORMAT = 1;
/** `files` are relative to the staging folder, so that the project may move. */
const JOURNAL = v.object({ format: v.literal(FORMAT), files: v.array(v.string()) });

function linkTarget(path: string): string | null {
  try {
    return readlinkSync(path);
  } catch {
    return null;
  }
}

export function isInterrupted(top: string): boolean {
  return statOf(join(top, STAGING_NAME)) !== null;
}

async function turnTo(side: Side, staging: string, hasLinks: boolean): Promise<void> {
  const current = join(staging, 'current');
  if (hasLinks) await replaceFile(current, (temporary) => symlink(side, temporary, 'dir'));
  else await writeAtomically(current, side);
}

function linkFor(path: string, index: number, staging: string): string {
  return relative(dirname(path), join(staging, 'current', String(index)));
}

/** Makes each file an ordinary one with the current side's text, and removes the staging folder. */
async function settle(staging: string, paths: string[]): Promise<void> {
  const current = join(staging, 'current');
  const isNew = (linkTarget(current) ?? readText(current)) === 'new';
  const [side, other] = isNew ? ['new', 'old'] : ['old', 'new'];
  for (const [index, path] of paths.entries()) {
    const isOurLink = linkTarget(path) === linkFor(path, index, staging);
    // A file with any other text has been edited since the kill, and stays as the user left it.
    if (isOurLink || readText(path) === readText(join(staging, other, String(index))))
      await replaceFile(path, (temporary) =>
        copyFile(join(staging, side, String(index)), temporary),
      );
    await sweepTemporaries(dirname(path));
  }
  // A half-removed staging folder must not be taken for a whole one.
  const discarded = temporaryIn(dirname(staging));
  await renamePatiently(staging, discarded);
  await remove(discarded).catch(() => undefined);
}

/** Tidies up after an upgrade that was killed. Returns whether there was one. */
export async function settleInterrupted(top: string): Promise<boolean> {
  await sweepTemporaries(top);
  if (!isInterrupted(top)) return false;
  const staging = join(top, STAGING_NAME);
  const journal = readJson(join(staging, 'files.json'), JOURNAL);
  if (!journal) {
    const message = `${staging} is in the way, and is not from this release of rgpu-toolchain`;
    throw new RgpuError('not-ours', message, 'run the release that made it, or move it away');
  }
  await settle(
    staging,
    journal.files.map((it) => resolve(staging, it)),
  );
  return true;
}

async function stage(changes: FileChange[], staging: string): Promise<void> {
  const folder = temporaryIn(dirname(staging));
  try {
    for (const [index, { path, after }] of changes.entries()) {
      for (const side of ['old', 'new']) {
        makeFolder(join(folder, side));
        // Both sides start as copies, which gives them the file's permissions.
        await copyFile(path, join(folder, side, String(index)));
      }
      await writeFile(join(folder, 'new', String(index)), after);
    }
    const files = changes.map(({ path }) => relative(staging, path));
    await writeFile(join(folder, 'files.json'), JSON.stringify({ format: FORMAT, files }));
    await renamePatiently(folder, staging);
  } finally {
    await remove(folder);
  }
}

async function refuseUnsafe({ path, before }: FileChange): Promise<void> {
  if (readFileSync(path, 'utf8') !== before)
    throw new RgpuError('io', `${path} changed while the upgrade was planned`, 'run this again');
  for (const it of [path, dirname(path)]) {
    await access(it, constants.W_OK).catch((cause: unknown) => {
      if (!isDenied(cause)) throw cause;
      throw new RgpuError(
        'not-writable',
        `${it} is read-only`,
        'make it writable, and run this again',
        { cause },
      );
    });
  }
}

/** The caller holds the project's lock, and has called `settleInterrupted`. */
export async function replaceFiles(planned: FileChange[], top: string): Promise<void> {
  // A file that is a link stays one, and two links may lead to one file.
  const byRealPath = new Map(planned.map((it) => [realPath(it.path), it]));
  const changes = [...byRealPath].map(([path, it]) => ({ ...it, path }));
  const paths = changes.map(({ path }) => path);
  for (const change of changes) await refuseUnsafe(change);

  const staging = join(top, STAGING_NAME);
  await stage(changes, staging);
  const hasLinks = await turnTo('old', staging, true).then(
    () => true,
    () => false,
  );
  try {
    for (const [index, path] of hasLinks ? paths.entries() : [])
      await replaceFile(path, (temporary) =>
        symlink(linkFor(path, index, staging), temporary, 'file'),
      );
    await turnTo('new', staging, hasLinks);
    await settle(staging, paths);
  } catch (error) {
    try {
      await turnTo('old', staging, hasLinks);
      await settle(staging, paths);
    } catch (cause) {
      const message = `the upgrade failed (${messageOf(error)}), and ${staging} still holds the old files`;
      throw new RgpuError('io', message, 'fix the cause, and run this again', { cause });
    }
    throw error;
  }
}
