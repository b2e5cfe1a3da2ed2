// The sysroot slot is the one file that `-Zcodegen-backend=spirv` loads.
import { constants, copyFile, lstat } from 'node:fs/promises';
import { join } from 'node:path';
import { releaseOf } from '../model/compiler';
import { BACKEND_CRATE } from '../model/source';
import { type Context, warn } from '../support/context';
import { hasCode, isDenied, messageOf } from '../support/errors';
import { type Digest, digestFile } from '../support/hash';
import { type LockRequest, withLock } from '../support/lock';
import { dylibName } from '../support/platform';
import { isFile, readRecord, startsAlike, statOf } from '../support/read';
import {
  makeFolder,
  remove,
  replaceFile,
  sweepTemporaries,
  writeAtomically,
} from '../support/write';
import type { ProbedToolchain } from '../toolchain/identify';

const MARKER_FORMAT = 1;

export interface SysrootCopy {
  folder: string;
  path: string;
  /** rustc also loads this name, and stops when both exist. */
  rivalPath: string;
  markerPath: string;
}

export interface SysrootCopyMarker {
  format: number;
  /** What the slot holds; null while it is being replaced. */
  holds: Digest | null;
  /** Every file that may be there because of us. */
  ours: Digest[];
}

interface BackendFile {
  path: string;
  digest: Digest;
}

export function sysrootCopyOf(
  toolchain: Pick<ProbedToolchain, 'sysroot' | 'host' | 'compiler'>,
): SysrootCopy {
  const folder = join(toolchain.sysroot, 'lib', 'rustlib', toolchain.host, 'codegen-backends');
  return {
    folder,
    path: join(folder, dylibName(BACKEND_CRATE)),
    rivalPath: join(folder, dylibName(`${BACKEND_CRATE}-${releaseOf(toolchain.compiler)}`)),
    markerPath: join(folder, '.rgpu-toolchain.json'),
  };
}

export function readMarker(slot: SysrootCopy): SysrootCopyMarker | null {
  const marker = readRecord(slot.markerPath);
  const isMarker = marker?.format === MARKER_FORMAT && Array.isArray(marker.ours);
  return isMarker ? (marker as unknown as SysrootCopyMarker) : null;
}

/** Quick enough for every run; `verify` compares the whole file. */
export function sysrootCopyHolds(slot: SysrootCopy, backend: BackendFile): boolean {
  return (
    readMarker(slot)?.holds?.sha256 === backend.digest.sha256 &&
    statOf(slot.path)?.size === backend.digest.size &&
    startsAlike(slot.path, backend.path) &&
    !isFile(slot.rivalPath)
  );
}

/** The slot and its marker are two files, so two writers at once could disown the slot for good. */
function lockOf(slot: SysrootCopy): LockRequest {
  const path = join(slot.folder, '.rgpu-toolchain.lock');
  return { path, purpose: `writing ${slot.path}`, exclusive: true, optional: true };
}

async function writeMarker(
  slot: SysrootCopy,
  marker: Omit<SysrootCopyMarker, 'format'>,
): Promise<void> {
  await writeAtomically(slot.markerPath, JSON.stringify({ format: MARKER_FORMAT, ...marker }));
}

/** Whether the file in the slot is one that we put there, whole or damaged. */
async function isOurs(slot: SysrootCopy, found: Digest, backend: BackendFile): Promise<boolean> {
  // A link is somebody's own doing, even if it leads to our file.
  if (!(await lstat(slot.path)).isFile()) return false;
  const marker = readMarker(slot);
  if (marker?.ours.some(({ sha256 }) => sha256 === found.sha256)) return true;
  const isFromNewerRelease = Number(readRecord(slot.markerPath)?.format) > MARKER_FORMAT;
  if (!isFile(slot.markerPath) || isFromNewerRelease) return false;
  if (found.size === backend.digest.size && startsAlike(slot.path, backend.path)) return true;
  return (await digestFile(backend.path, found.size)).sha256 === found.sha256;
}

/** The path of a file in the way that is not ours, or null. */
async function fillUnlessTaken(slot: SysrootCopy, backend: BackendFile): Promise<string | null> {
  if (statOf(slot.rivalPath)) return slot.rivalPath;
  const exists = await lstat(slot.path).catch(() => null);
  const found = isFile(slot.path) ? await digestFile(slot.path) : null;
  if (exists && !(found && (await isOurs(slot, found, backend)))) return slot.path;

  await sweepTemporaries(slot.folder);
  const earlier = [...(readMarker(slot)?.ours ?? []).slice(-16), ...(found ? [found] : [])];
  let [holds, ours] = [backend.digest, earlier];
  await replaceFile(slot.path, async (copy) => {
    await copyFile(backend.path, copy, constants.COPYFILE_FICLONE);
    // The entry may have been replaced since its receipt was read.
    holds = await digestFile(copy);
    ours = [...new Map([...earlier, holds].map((digest) => [digest.sha256, digest])).values()];
    // Both files are claimed first, so that a kill at any point leaves the slot known as ours.
    await writeMarker(slot, { holds: null, ours });
  });
  await writeMarker(slot, { holds, ours });
  return null;
}

/** The slot's path once it holds the backend, or null with a warning when it must be left alone. */
export async function writeSysrootCopy(
  slot: SysrootCopy,
  backend: BackendFile,
  context: Context,
  { force = false } = {},
): Promise<string | null> {
  if (!force && sysrootCopyHolds(slot, backend)) return slot.path;
  try {
    makeFolder(slot.folder);
    const foreign = await withLock(lockOf(slot), context, async () =>
      !force && sysrootCopyHolds(slot, backend) ? null : fillUnlessTaken(slot, backend),
    );
    if (foreign === null) return slot.path;
    warn(context, `left the sysroot alone: ${foreign} is not ours; remove it to have it replaced`);
  } catch (error) {
    const isShut = isDenied(error) || hasCode(error, 'EBUSY') || !statOf(slot.folder);
    if (!isShut && !hasCode(error, 'lock-timeout')) throw error;
    const reason = isShut ? `${slot.folder} is not writable` : messageOf(error);
    warn(context, `left the sysroot alone: ${reason}; use the backend's path`);
  }
  return null;
}

/** Removes our copy of this backend, if that is what the slot holds. */
export async function removeSysrootCopy(
  slot: SysrootCopy,
  digest: Digest,
  context: Context,
): Promise<boolean> {
  if (!readMarker(slot)?.ours.some(({ sha256 }) => sha256 === digest.sha256)) return false;
  try {
    return await withLock({ ...lockOf(slot), freesSpace: true }, context, async () => {
      const isCopy = (await lstat(slot.path).catch(() => null))?.isFile();
      if (!isCopy || (await digestFile(slot.path)).sha256 !== digest.sha256) return false;
      await remove(slot.path);
      await remove(slot.markerPath);
      return true;
    });
  } catch (error) {
    if (!isDenied(error) && !hasCode(error, 'lock-timeout')) throw error;
    const reason = isDenied(error) ? 'the sysroot is not writable' : messageOf(error);
    warn(context, `left ${slot.path} in place: ${reason}`);
    return false;
  }
}
