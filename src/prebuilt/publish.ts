import { writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { type Context, step, throwIfCancelled } from '../support/context';
import { RgpuError, toRgpuError } from '../support/errors';
import { withScratch } from '../support/write';
import { archiveUrl } from './file-registry';
import type { Artifact } from './formats';
import { LIMITS } from './limits';
import { copyChecked, readFolderManifest, readLocalDocument } from './local-files';
import {
  type FolderLocation,
  MANIFEST_FILE,
  type OciLocation,
  parseLocation,
  showUrl,
} from './location';
import { type LocalArchive, pushArchives } from './oci/push';
import { archiveName, mergeManifest, placeArchive, prepareFolder } from './registry-folder';
import { SIGNATURE_SUFFIX } from './signature';

export interface Published {
  /** Without credentials. */
  location: string;
  /** The tags of an OCI repository, or the archives' names in a folder. */
  artifacts: string[];
}

export function parsePushTarget(text: string, context: Context): FolderLocation | OciLocation {
  const target = parseLocation(text, context);
  if (target.kind !== 'site') return target;
  const hint = 'publish to a folder that the site serves, or to oci://HOST/REPOSITORY';
  throw new RgpuError(
    'publish-failed',
    `${target.name} is a web site, which takes no uploads`,
    hint,
  );
}

/** Pushes a registry folder to an OCI repository, or merges it into another folder. */
export async function publishRegistry(
  folder: string,
  location: string,
  context: Context,
): Promise<Published> {
  try {
    const target = parsePushTarget(location, context);
    const { local, remote } = await readRegistry(folder, context);
    if (target.kind === 'folder') {
      return {
        location: target.name,
        artifacts: await mergeInto(target.path, local, remote, context),
      };
    }
    if (remote[0]) {
      const message = `${showUrl(new URL(remote[0].url))} is not in the folder, so it cannot be pushed`;
      const hint = 'download it into the folder, and make its URL in the manifest relative';
      throw new RgpuError('publish-failed', message, hint);
    }
    return { location: target.name, artifacts: await pushArchives(local, target, context) };
  } catch (error) {
    throw asPublishFailure(error);
  }
}

/** The transports speak of downloads. */
export function asPublishFailure(cause: unknown): RgpuError {
  const error = toRgpuError(cause);
  if (error.code !== 'download-failed') return error;
  return new RgpuError('publish-failed', error.message, error.hint, { cause });
}

async function readRegistry(
  folder: string,
  context: Context,
): Promise<{ local: LocalArchive[]; remote: Artifact[] }> {
  const from = parseLocation(folder, context);
  const manifest = from.kind === 'folder' ? await readFolderManifest(from.path) : null;
  if (!manifest) {
    const message = `${from.name} is not a folder with a ${MANIFEST_FILE}`;
    throw new RgpuError(
      'registry-invalid',
      message,
      'make one with `rgpu-toolchain pack --out FOLDER`',
    );
  }
  const base = pathToFileURL(join(from.name, MANIFEST_FILE));
  const local: LocalArchive[] = [];
  const remote: Artifact[] = [];
  for (const artifact of manifest.artifacts) {
    const url = archiveUrl(artifact, base);
    if (url.protocol === 'file:') {
      const path = fileURLToPath(url);
      const signature = await readLocalDocument(path + SIGNATURE_SUFFIX, LIMITS.smallFile);
      local.push({ artifact: { ...artifact, url: archiveName(artifact) }, path, signature });
    } else {
      remote.push({ ...artifact, url: url.href });
    }
  }
  return { local, remote };
}

async function mergeInto(
  folder: string,
  local: LocalArchive[],
  remote: Artifact[],
  context: Context,
): Promise<string[]> {
  await prepareFolder(folder);
  for (const { artifact, path, signature } of local) {
    throwIfCancelled(context);
    step(context, `copying ${basename(path)} to ${folder}`);
    await withScratch(folder, async (scratch) => {
      const staged = join(scratch, 'archive');
      await copyChecked(path, staged, artifact);
      if (signature) await writeFile(staged + SIGNATURE_SUFFIX, signature);
      await placeArchive(staged, join(folder, artifact.url));
    });
  }
  const copied = local.map(({ artifact }) => artifact);
  await mergeManifest(folder, [...copied, ...remote], context);
  return [...copied.map(({ url }) => url), ...remote.map(({ url }) => showUrl(new URL(url)))];
}
