// From one registry to another, with the signatures as they are or made anew.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compareGlibc } from '../dylib/system-libraries';
import { type Context, step, throwIfCancelled, warn } from '../support/context';
import { RgpuError, hasCode } from '../support/errors';
import { makeFolder, withScratch } from '../support/write';
import { unpackBackend } from './archive/unpack';
import {
  type Delivery,
  advantageOf,
  asPublishFailure,
  coresOf,
  findHeld,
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
import type { Offer } from './registry';
import { archiveName, mergeManifest, placeArchive, prepareFolder } from './registry-folder';
import { type Signer, findSigner, signFile } from './sign';
import { SIGNATURE_SUFFIX, readTrustedKeys } from './signature';

export interface PublishRequest {
  /** A registry folder or an OCI repository. */
  from: string;
  to: string;
  /** The file of a minisign secret key, to sign every archive anew. */
  sign: string | undefined;
  /** With any, each archive must come with a signature by one of them. */
  trustedKeys: string[];
}

export interface Published {
  /** Without credentials. */
  location: string;
  /** The tags of an OCI repository, or the archives' names in a folder. */
  artifacts: string[];
}

export async function publishRegistry(
  request: PublishRequest,
  context: Context,
): Promise<Published> {
  const keys = readTrustedKeys(request.trustedKeys, context);
  // Plain HTTP endangers those who download, and they decide that for themselves.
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
      const delivery = { destination, keys, http, scratch };
      const fresh: LocalArchive[] = [];
      const kept: string[] = [];
      // All are checked before any is written.
      const staged = [];
      for (const offer of offers) {
        staged.push({ offer, archive: await stage(offer, signer, delivery, context) });
      }
      for (const { offer, archive } of staged) {
        const better = await findBetter(offer, archive, delivery, context);
        if (better) kept.push(destination.kind === 'oci' ? nameOf(better) : better.url);
        else fresh.push(archive);
      }
      const written = await deliver(fresh, links, delivery, context);
      return { location: destination.name, artifacts: [...new Set([...written, ...kept])] };
    });
  } catch (error) {
    throw asPublishFailure(error);
  } finally {
    await Promise.all([reading.close(), http.close()]);
  }
}

/** Writes a folder that was packed just now, whatever the destination holds. */
export async function deliverFolder(
  folder: string,
  delivery: Delivery,
  context: Context,
): Promise<void> {
  const archives: LocalArchive[] = [];
  for (const { artifact } of (await folderRegistry(folder, delivery.http, context).offers([])) ??
    []) {
    const path = join(folder, artifact.url);
    archives.push({ artifact, path, signature: await signatureBeside(path) });
  }
  await deliver(archives, [], delivery, context);
}

function signatureBeside(path: string): Promise<Buffer | null> {
  return readLocalDocument(path + SIGNATURE_SUFFIX, LIMITS.smallFile);
}

/** `links` are the artifacts that a folder's manifest places on the web. */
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

/** A checked copy, which nobody can change between the check and the new signature. */
async function stage(
  offer: Offer,
  signer: Signer | null,
  { keys, scratch }: Delivery,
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
  // A signature vouches for the label inside, so that must say what the manifest does.
  await withScratch(scratch, (folder) =>
    unpackBackend({ path, name: offer.name, artifact }, join(folder, 'files'), context),
  );
  await signFile(signer, path, context);
  return { artifact, path, signature: await signatureBeside(path) };
}

/** The destination's own artifact, if ours would be a poorer one in its place. */
async function findBetter(
  offer: Offer,
  { artifact, signature }: LocalArchive,
  delivery: Delivery,
  context: Context,
): Promise<Artifact | null> {
  const held = await findHeld(artifact, delivery, context);
  if (!held) return null;
  const isSigned = signature !== null;
  const theirs = held.offer.artifact;
  if (theirs.sha256 === artifact.sha256) return held.isSigned && !isSigned ? theirs : null;
  const cores = await coresOf(offer, delivery.scratch, context);
  const loss = advantageOf(held, { ...artifact, cores, isSigned });
  if (!loss) return null;
  warn(context, `keeping ${held.offer.name}, which ${loss}; to replace it, delete it there first`);
  return theirs;
}

/** Gives the tags or names. */
async function deliver(
  archives: LocalArchive[],
  links: Artifact[],
  { destination, http }: Delivery,
  context: Context,
): Promise<string[]> {
  if (destination.kind === 'oci') {
    // Of archives that differ only in glibc, the one that loads most widely gets the tag.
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
