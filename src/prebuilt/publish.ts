// Implements the `publish` command, which copies archives of prebuilt backends from one registry to
// another, and either keeps their signatures or signs them again. A registry here is an OCI
// repository, or a folder whose manifest.json lists its archives.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compareGlibc } from '../dylib/system-libraries';
import { type Context, step, throwIfCancelled, warn } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { makeFolder, withScratch } from '../support/write';
import { unpackBackend } from './archive/unpack';
import {
  type PushSession,
  advantageOf,
  asPublishFailure,
  coresOf,
  findExisting,
  parsePushTarget,
} from './destination';
import { archiveUrl, folderRegistry } from './file-registry';
import type { Artifact } from './formats';
import { HttpClient } from './http/client';
import { nameOf } from './identity';
import { LIMITS } from './integrity';
import { copyChecked, readLocalDocument, withPrivateFolder } from './local-files';
import { type Location, MANIFEST_FILE, parseLocation, showUrl } from './location';
import { ociRegistry } from './oci/pull';
import { type LocalArchive, pushArchives } from './oci/push';
import { saveOffer } from './open-offer';
import type { Offer } from './offer';
import { archiveName, mergeManifest, placeArchive, prepareFolder } from './registry-folder';
import { type Signer, findSigner, signFile } from './sign';
import { SIGNATURE_SUFFIX, readTrustedKeys } from './signature';

export interface PublishRequest {
  /** The registry folder or OCI repository to copy from. */
  from: string;
  to: string;
  /** The path of a minisign secret key. If it is given, every archive is signed again with it. */
  sign: string | undefined;
  /** If there are any keys, each archive must already be signed by one of them. */
  trustedKeys: string[];
}

export interface Published {
  /** The destination, without credentials. */
  location: string;
  /** The tags in an OCI repository, or the names of the archives in a folder. */
  artifacts: string[];
}

export async function publishRegistry(
  request: PublishRequest,
  context: Context,
): Promise<Published> {
  const keys = readTrustedKeys(request.trustedKeys, context);
  // The second client, which writes to the destination, may use plain HTTP even without trusted
  // keys. Tampering would harm those who download, and they refuse plain HTTP unless they check
  // signatures.
  const [reading, http] = [new HttpClient(keys.length > 0, context), new HttpClient(true, context)];
  try {
    const destination = parsePushTarget(request.to, context);
    const from = parseLocation(request.from, context);
    const signer = request.sign === undefined ? null : findSigner(request.sign, context);
    const { offers, links } = await readSource(from, reading, context);
    if (links[0] && (signer || destination.kind === 'oci')) {
      const message = `${showUrl(new URL(links[0].url))} is not in the folder, so it cannot be ${signer ? 'signed' : 'pushed'}`;
      const hint = 'download it into the folder, and make its URL in the manifest relative';
      throw new RgpuError('publish-failed', message, hint);
    }
    if (signer && from.kind === 'oci' && keys.length === 0) {
      warn(context, `signing whatever ${from.name} holds; --trusted-key would check it first`);
    }
    return await withPrivateFolder(async (scratch) => {
      const session = { destination, keys, http, scratch };
      const fresh: LocalArchive[] = [];
      const kept: string[] = [];
      // All archives are verified before any is written, so that a bad archive leaves the
      // destination unchanged.
      const staged = [];
      for (const offer of offers) {
        staged.push({ offer, archive: await stage(offer, signer, session, context) });
      }
      for (const { offer, archive } of staged) {
        const better = await findBetter(offer, archive, session, context);
        if (better) kept.push(destination.kind === 'oci' ? nameOf(better) : better.url);
        else fresh.push(archive);
      }
      const written = await deliver(fresh, links, session, context);
      return { location: destination.name, artifacts: [...new Set([...written, ...kept])] };
    });
  } catch (error) {
    throw asPublishFailure(error);
  } finally {
    await Promise.all([reading.close(), http.close()]);
  }
}

/**
 * Copies the archives of a folder that `packBackend` has just written to the destination, without
 * comparing them with what the destination already has.
 */
export async function deliverFolder(
  folder: string,
  session: PushSession,
  context: Context,
): Promise<void> {
  const archives: LocalArchive[] = [];
  for (const { artifact } of (await folderRegistry(folder, session.http, context).offers([])) ??
    []) {
    const path = join(folder, artifact.url);
    archives.push({ artifact, path, signature: await signatureBeside(path) });
  }
  await deliver(archives, [], session, context);
}

function signatureBeside(path: string): Promise<Buffer | null> {
  return readLocalDocument(path + SIGNATURE_SUFFIX, LIMITS.smallFile);
}

/**
 * Lists the archives of the source registry. `offers` are those that the registry itself holds.
 * `links` are the entries of a folder's manifest.json that point to archives at web URLs.
 */
async function readSource(
  from: Location,
  http: HttpClient,
  context: Context,
): Promise<{ offers: Offer[]; links: Artifact[] }> {
  if (from.kind === 'oci') {
    const offers = await ociRegistry(from, http, context).everyOffer();
    if (offers.length > 0) return { offers, links: [] };
    throw new RgpuError('registry-invalid', `${from.name} has no backends`, 'check the location');
  }
  const all = from.kind === 'folder' && (await folderRegistry(from.path, http, context).offers([]));
  if (!all) {
    const message = `${from.name} is neither a folder with a ${MANIFEST_FILE} nor an OCI repository`;
    const hint =
      (from.kind === 'folder' && from.hostHint) ||
      'make one with `rgpu-toolchain pack --out FOLDER`';
    throw new RgpuError('registry-invalid', message, hint);
  }
  const base = pathToFileURL(join(from.name, MANIFEST_FILE));
  const offers: Offer[] = [];
  const links: Artifact[] = [];
  for (const offer of all) {
    const url = archiveUrl(offer.artifact, base);
    if (url.protocol === 'file:') offers.push(offer);
    else links.push({ ...offer.artifact, url: url.href });
  }
  return { offers, links };
}

/**
 * Copies an archive to the temporary folder `scratch`, verifies it, and signs it if there is a
 * signer. Other users cannot enter that folder, so they cannot swap the file between verifying and
 * signing.
 */
async function stage(
  offer: Offer,
  signer: Signer | null,
  { keys, scratch }: PushSession,
  context: Context,
): Promise<LocalArchive> {
  const artifact = { ...offer.artifact, url: archiveName(offer.artifact) };
  const path = join(scratch, 'staged', artifact.url);
  makeFolder(join(scratch, 'staged'));
  const old = await offer.readSignature();
  const readSignature = (): Promise<string | null> => Promise.resolve(old);
  await saveOffer({ ...offer, readSignature }, keys, path, context).catch((cause: unknown) => {
    if (old !== null || !hasCode(cause, 'signature-invalid')) throw cause;
    const hint =
      'pack it with --sign; to sign a pack of your own here, leave out --trusted-key and RGPU_TRUSTED_KEYS';
    throw new RgpuError('signature-invalid', (cause as RgpuError).message, hint);
  });
  if (!signer)
    return { artifact, path, signature: old === null ? null : Buffer.from(old, 'latin1') };
  // Signing vouches for the backend.json inside the archive too. Unpacking the archive checks that
  // this file describes the same backend as the source registry says.
  await withScratch(scratch, (folder) =>
    unpackBackend({ path, name: offer.name, artifact }, join(folder, 'files'), context),
  );
  await signFile(signer, path, context);
  return { artifact, path, signature: await signatureBeside(path) };
}

/**
 * Returns the description of the destination's archive of the same backend, if that archive should
 * be kept because it is in some way better than the one being published. Returns null otherwise.
 */
async function findBetter(
  offer: Offer,
  { artifact, signature }: LocalArchive,
  session: PushSession,
  context: Context,
): Promise<Artifact | null> {
  const existing = await findExisting(artifact, session, context);
  if (!existing) return null;
  const isSigned = signature !== null;
  const theirs = existing.offer.artifact;
  if (theirs.sha256 === artifact.sha256) return existing.isSigned && !isSigned ? theirs : null;
  const cores = await coresOf(offer, session.scratch, context);
  const loss = advantageOf(existing, { ...artifact, cores, isSigned });
  if (!loss) return null;
  warn(
    context,
    `keeping ${existing.offer.name}, which ${loss}; to replace it, delete it there first`,
  );
  return theirs;
}

/** Writes the archives to the destination, and returns their OCI tags or file names. */
async function deliver(
  archives: LocalArchive[],
  links: Artifact[],
  { destination, http }: PushSession,
  context: Context,
): Promise<string[]> {
  if (destination.kind === 'oci') {
    // Archives of one backend that need different glibc versions have the same tag. The one that
    // needs the oldest glibc is sorted last, so that it is the one that stays in the map.
    const lowestLast = archives.toSorted((a, b) =>
      compareGlibc(b.artifact.glibc, a.artifact.glibc),
    );
    const byTag = new Map(lowestLast.map((archive) => [nameOf(archive.artifact), archive]));
    await pushArchives(byTag, destination, http, context);
    return [...byTag.keys()].sort();
  }
  const folder = destination.path;
  await prepareFolder(folder);
  for (const { artifact, path, signature } of archives) {
    throwIfCancelled(context);
    step(context, `copying ${artifact.url} to ${folder}`);
    await withScratch(folder, async (scratch) => {
      const staged = join(scratch, 'archive');
      await copyChecked(path, staged, artifact);
      if (signature) await writeFile(staged + SIGNATURE_SUFFIX, signature);
      await placeArchive(staged, join(folder, artifact.url));
    });
  }
  const copied = archives.map(({ artifact }) => artifact);
  await mergeManifest(folder, [...copied, ...links], context);
  return [...copied.map(({ url }) => url), ...links.map(({ url }) => showUrl(new URL(url)))];
}
