// Downloads, verifies and unpacks an `Offer`, which is an archive of a prebuilt backend that a
// registry lists.
import { join } from 'node:path';
import { type Context, step, throwIfCancelled } from '../support/context';
import type { BackendFiles } from './archive/layout';
import { unpackBackend } from './archive/unpack';
import { LIMITS, tooLarge } from './integrity';
import type { Offer } from './offer';
import { type TrustedKey, checkSignature, readSignature } from './signature';

export interface OpenedOffer {
  files: Omit<BackendFiles, 'source'>;
  /** The id of the key that signed the archive, or null if the user trusts no key. */
  signer: string | null;
}

/**
 * Saves the archive to `path` and checks its digest. Unless `keys` is empty, one of those keys must
 * have signed the archive, and its id is returned. With no keys, the result is null.
 */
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

/**
 * Downloads an archive into `folder`, and unpacks it once its digest and signature are verified.
 */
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
