// Reads the files of a registry of prebuilt backends that is a local folder, with the same size and
// digest checks as for a download.

import { access, constants, copyFile, mkdtemp, readFile, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { RgpuError, isMissing, messageOf } from '../support/errors';
import { type Digest, digestFile } from '../support/hash';
import { remove } from '../support/write';
import { type Manifest, parseManifest } from './formats';
import { LIMITS, checkDigest, checkSize, tooLarge } from './integrity';
import { MANIFEST_FILE } from './location';

function unreadable(path: string, cause: string): RgpuError {
  const hint = 'check that the registry folder is complete and readable';
  return new RgpuError('download-failed', `cannot read ${path} (${cause})`, hint);
}

/**
 * Returns a file's size, or null if it is missing. Anything but a regular file is refused, because
 * opening a pipe or a device could block for ever.
 */
async function sizeOf(path: string): Promise<number | null> {
  const stats = await access(path, constants.R_OK)
    .then(() => stat(path))
    .catch((error: unknown) => {
      if (isMissing(error)) return null;
      throw unreadable(path, messageOf(error));
    });
  if (stats && !stats.isFile()) throw unreadable(path, 'it is not a regular file');
  return stats?.size ?? null;
}

export async function readLocalDocument(path: string, limit: number): Promise<Buffer | null> {
  const size = await sizeOf(path);
  if (size === null) return null;
  if (size > limit) throw tooLarge(path, limit);
  return readFile(path).catch((error: unknown) => {
    throw unreadable(path, messageOf(error));
  });
}

export async function readFolderManifest(folder: string): Promise<Manifest | null> {
  const path = join(folder, MANIFEST_FILE);
  const bytes = await readLocalDocument(path, LIMITS.manifest);
  return bytes && parseManifest(bytes.toString(), path);
}

async function checkPresent(path: string, stated: Digest): Promise<void> {
  const size = await sizeOf(path);
  if (size === null) throw unreadable(path, 'the manifest lists it, but it is not there');
  checkSize(path, stated.size, size);
}

/**
 * Copies a file, and checks that the copy has the `stated` size and SHA-256. We check the copy and
 * not the original, because the original could change between a check and the copying.
 */
export async function copyChecked(from: string, to: string, stated: Digest): Promise<void> {
  await checkPresent(from, stated);
  await copyFile(from, to);
  checkDigest(from, stated, await digestFile(to));
}

export async function isIntact(path: string, stated: Digest): Promise<boolean> {
  return (await sizeOf(path)) === stated.size && (await digestFile(path)).sha256 === stated.sha256;
}

/**
 * Runs `use` with a temporary folder that other users of the machine cannot enter, so that a file
 * cannot be swapped after it has been verified there.
 */
export async function withPrivateFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'rgpu-toolchain-'));
  try {
    return await use(folder);
  } finally {
    await remove(folder).catch(() => undefined);
  }
}
