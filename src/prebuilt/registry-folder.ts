// Writes to a registry folder, which holds archives of prebuilt backends and a manifest.json that
// lists them. Other processes may be reading and writing the folder at the same time.
import { join } from 'node:path';
import type { Context } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { withLock } from '../support/lock';
import { isFile } from '../support/read';
import { makeFolder, renamePatiently, sweepTemporaries, writeAtomically } from '../support/write';
import { archiveSuffix } from './archive/layout';
import { type Artifact, FORMAT_VERSION, toJson } from './formats';
import { type PrebuiltId, nameOf } from './identity';
import { LIMITS, tooLarge } from './integrity';
import { readFolderManifest } from './local-files';
import { MANIFEST_FILE } from './location';
import { SIGNATURE_SUFFIX } from './signature';

/**
 * Returns an archive's file name. It includes the digest, so that a new archive never overwrites
 * one that a reader with an older manifest is about to download.
 */
export function archiveName(artifact: PrebuiltId & { sha256: string }): string {
  return `${nameOf(artifact)}-${artifact.sha256.slice(0, 12)}${archiveSuffix(artifact.host)}`;
}

/**
 * Creates the folder, and removes temporary files that killed processes left in it. Throws if it
 * has an invalid manifest, so that this is found before any archive is written.
 */
export async function prepareFolder(folder: string): Promise<void> {
  try {
    makeFolder(folder);
  } catch (cause) {
    if (!hasCode(cause, 'EEXIST', 'ENOTDIR')) throw cause;
    const hint = 'name a folder, or a path where one can be made';
    throw new RgpuError('publish-failed', `${folder} is not a folder`, hint, { cause });
  }
  await readFolderManifest(folder);
  await sweepTemporaries(folder);
}

/**
 * Moves an archive into place. Its signature file, if it has one, is moved first, so that no reader
 * finds the archive without its signature.
 */
export async function placeArchive(staged: string, destination: string): Promise<void> {
  if (isFile(staged + SIGNATURE_SUFFIX)) {
    await renamePatiently(staged + SIGNATURE_SUFFIX, destination + SIGNATURE_SUFFIX);
  }
  await renamePatiently(staged, destination);
}

/**
 * Adds entries for archives to the folder's manifest.json. A new entry replaces an existing one
 * only if both are for the same backend and need the same glibc version.
 */
export async function mergeManifest(
  folder: string,
  artifacts: Artifact[],
  context: Context,
): Promise<void> {
  const path = join(folder, MANIFEST_FILE);
  const lock = {
    path: join(folder, '.manifest.lock'),
    purpose: `updating ${path}`,
    exclusive: true,
  };
  await withLock(lock, context, async () => {
    const manifest = await readFolderManifest(folder);
    const all = [...(manifest?.artifacts ?? []), ...artifacts];
    const byKey = new Map(
      all.map((artifact) => [`${nameOf(artifact)} ${artifact.glibc}`, artifact]),
    );
    const sorted = [...byKey].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, artifact]) => artifact);
    const json = toJson({ formatVersion: FORMAT_VERSION, ...manifest, artifacts: sorted });
    if (Buffer.byteLength(json) > LIMITS.manifest)
      throw tooLarge(`merged, ${path}`, LIMITS.manifest);
    await writeAtomically(path, json);
  });
}
