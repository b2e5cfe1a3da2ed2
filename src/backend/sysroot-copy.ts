// The copy of a backend in its toolchain's sysroot, which `rustc -Zcodegen-backend=spirv` loads.
// That file has a fixed name, so a toolchain can hold only one backend at a time. A marker, a small
// JSON file beside it, lists the digests of our copies, so that we never replace anyone else's
// file.
import { join } from 'node:path';
import { releaseOf } from '../model/compiler';
import { BACKEND_CRATE } from '../model/source';
import { type Context, warn } from '../support/context';
import { hasCode, isDenied, messageOf } from '../support/errors';
import { type Digest, digestFile } from '../support/hash';
import { type LockRequest, withLock } from '../support/lock';
import {
  type Original,
  type OwnedFile,
  copying,
  hasNewerMarker,
  isOccupied,
  isOurs,
  isRegularFile,
  looksLikeCopyOf,
  markerLists,
  writeOwnedFile,
} from '../support/owned-file';
import { dylibName } from '../support/platform';
import { isFile, startsAlike, statOf } from '../support/read';
import { makeFolder, remove } from '../support/write';
import type { ProbedToolchain } from '../toolchain/identify';

export interface SysrootCopy extends OwnedFile {
  folder: string;
  /**
   * A second path at which rustc looks for the backend, with rustc's version in the file name.
   * rustc fails if both this file and the one at `path` exist.
   */
  conflictingPath: string;
}

export function sysrootCopyOf(
  toolchain: Pick<ProbedToolchain, 'sysroot' | 'host' | 'compiler'>,
): SysrootCopy {
  const folder = join(toolchain.sysroot, 'lib', 'rustlib', toolchain.host, 'codegen-backends');
  return {
    folder,
    path: join(folder, dylibName(BACKEND_CRATE)),
    conflictingPath: join(folder, dylibName(`${BACKEND_CRATE}-${releaseOf(toolchain.compiler)}`)),
    markerPath: join(folder, '.rgpu-toolchain.json'),
  };
}

/**
 * Whether rustc would load this backend from the sysroot. To be quick, this compares only the
 * marker, the size and the first bytes. The command `verify` checks the whole file.
 */
export function sysrootCopyHolds(copy: SysrootCopy, backend: Original): boolean {
  return looksLikeCopyOf(copy, backend) && !isFile(copy.conflictingPath);
}

/**
 * The lock for changing the copy and its marker. Without it, two writers at once could leave a copy
 * that the marker does not list. We would take that for someone else's file, and never replace it.
 */
function lockOf(copy: SysrootCopy): LockRequest {
  const path = join(copy.folder, '.rgpu-toolchain.lock');
  return { path, purpose: `writing ${copy.path}`, exclusive: true, optional: true };
}

/** Recognises our copy of `backend` after the copy or its marker was damaged or truncated. */
async function isDamagedCopy(copy: SysrootCopy, backend: Original): Promise<boolean> {
  if (!isRegularFile(copy.path) || !isFile(copy.markerPath) || hasNewerMarker(copy)) return false;
  const found = await digestFile(copy.path);
  if (found.size === backend.digest.size && startsAlike(copy.path, backend.path)) return true;
  return (await digestFile(backend.path, found.size)).sha256 === found.sha256;
}

/** The path of someone else's file that keeps us from writing the copy, or null. */
async function fileInTheWay(copy: SysrootCopy, backend: Original): Promise<string | null> {
  if (statOf(copy.conflictingPath)) return copy.conflictingPath;
  const mayReplace =
    !isOccupied(copy.path) || (await isOurs(copy)) || (await isDamagedCopy(copy, backend));
  return mayReplace ? null : copy.path;
}

/**
 * Copies the backend into the sysroot, and returns the copy's path. Our own shader builds do not
 * need the copy, so if the sysroot is read-only or someone else's file is in the way, this only
 * warns and returns null.
 */
export async function writeSysrootCopy(
  copy: SysrootCopy,
  backend: Original,
  context: Context,
  { force = false } = {},
): Promise<string | null> {
  const isDone = (): boolean => !force && sysrootCopyHolds(copy, backend);
  if (isDone()) return copy.path;
  try {
    makeFolder(copy.folder);
    const foreign = await withLock(lockOf(copy), context, async () => {
      if (isDone()) return null;
      const inTheWay = await fileInTheWay(copy, backend);
      if (inTheWay === null) await writeOwnedFile(copy, { produce: copying(backend.path) });
      return inTheWay;
    });
    if (foreign === null) return copy.path;
    warn(context, `left the sysroot alone: ${foreign} is not ours; remove it to have it replaced`);
  } catch (error) {
    const isUnwritable = isDenied(error) || hasCode(error, 'EBUSY') || !statOf(copy.folder);
    if (!isUnwritable && !hasCode(error, 'lock-timeout')) throw error;
    const reason = isUnwritable ? `${copy.folder} is not writable` : messageOf(error);
    warn(context, `left the sysroot alone: ${reason}; use the backend's path`);
  }
  return null;
}

/** Removes the copy with its marker, but only if it is our copy of the backend with this digest. */
export async function removeSysrootCopy(
  copy: SysrootCopy,
  digest: Digest,
  context: Context,
): Promise<void> {
  if (!markerLists(copy, digest)) return;
  try {
    await withLock({ ...lockOf(copy), freesSpace: true }, context, async () => {
      if (!isRegularFile(copy.path) || (await digestFile(copy.path)).sha256 !== digest.sha256)
        return;
      await remove(copy.path);
      await remove(copy.markerPath);
    });
  } catch (error) {
    if (!isDenied(error) && !hasCode(error, 'lock-timeout')) throw error;
    const reason = isDenied(error) ? 'the sysroot is not writable' : messageOf(error);
    warn(context, `left ${copy.path} in place: ${reason}`);
  }
}
