// From a registry's offer to an archive on disk that is known to be good, and on to its files.
import { join } from 'node:path';
import { type Context, step, throwIfCancelled } from '../support/context';
import type { BackendFiles } from './archive/layout';
import { unpackBackend } from './archive/unpack';
import { LIMITS, tooLarge } from './integrity';
import type { Offer } from './registry';
import { type TrustedKey, checkSignature, readSignature } from './signature';

export interface OpenedOffer {
  files: Omit<BackendFiles, 'source'>;
  /** The id of the key that signed it; null when no key is trusted. */
  signer: string | null;
}

/** Writes the archive to `path`, checks its digest and signature, and gives the signer's id. */
export async function saveOffer(
  offer: Offer,
  keys: TrustedKey[],
  path: string,
  context: Context,
): Promise<string | null> {
  const { artifact, name } = offer;
  if (artifact.size > LIMITS.archive) throw tooLarge(name, LIMITS.archive);
  if (artifact.unpackedSize > LIMITS.unpacked) throw tooLarge(`unpacked, ${name}`, LIMITS.unpacked);
  const signature = keys.length > 0 ? readSignature(await offer.readSignature(), keys, name) : null;

  step(context, `fetching ${name} (${(artifact.size / 1e6).toFixed(1)} MB)`);
  await offer.save(path);
  if (signature) {
    await checkSignature(signature, path, name);
    step(context, `the signature by ${signature.signer.id} is good`);
  }
  throwIfCancelled(context);
  return signature?.signer.id ?? null;
}

/** Nothing is unpacked before its digest and signature are known to be good. */
export async function openOffer(
  offer: Offer,
  keys: TrustedKey[],
  folder: string,
  context: Context,
): Promise<OpenedOffer> {
  const archive = { path: join(folder, 'archive'), name: offer.name, artifact: offer.artifact };
  const signer = await saveOffer(offer, keys, archive.path, context);
  return { files: await unpackBackend(archive, join(folder, 'files'), context), signer };
}
