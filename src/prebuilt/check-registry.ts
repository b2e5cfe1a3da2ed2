// Checks, for the `doctor` command, that a registry of prebuilt backends is reachable and that its
// archive of the wanted backend is correctly signed.

import { join } from 'node:path';
import type { Context } from '../support/context';
import { RgpuError, toRgpuError } from '../support/errors';
import { isFolder } from '../support/read';
import { HttpClient } from './http/client';
import type { PrebuiltId } from './identity';
import { withPrivateFolder } from './local-files';
import { MANIFEST_FILE, parseLocation } from './location';
import { saveOffer } from './open-offer';
import { chooseOffers, openRegistry } from './registry';
import type { Registry } from './offer';
import { type TrustedKey, readTrustedKeys } from './signature';
import { scopeToken } from './token';

/**
 * Returns a one-line description of a registry, or throws if the registry cannot be used. If there
 * are trusted keys, the signature of the archive that best matches `wanted` is checked too.
 *
 * When checking several registries, pass the context that `scopeToken` returns for the whole list,
 * so that the access token in RGPU_REGISTRY_TOKEN goes to the same host as in an install.
 */
export async function checkRegistry(
  location: string,
  trustedKeys: string[],
  context: Context,
  wanted: PrebuiltId[] = [],
): Promise<string> {
  const http = new HttpClient(trustedKeys.length > 0, context);
  try {
    const keys = readTrustedKeys(trustedKeys, context);
    const parsed = parseLocation(location, context);
    const registry = openRegistry(parsed, http, scopeToken([location], context));
    const count = await registry.count();
    const awaitsFirstPush =
      parsed.kind === 'oci' || (parsed.kind === 'folder' && isFolder(parsed.path));
    if (count === null && !awaitsFirstPush) {
      const hint =
        (parsed.kind === 'folder' && parsed.hostHint) ||
        'check the location, or fill it with `rgpu-toolchain pack --out FOLDER`';
      throw new RgpuError('registry-invalid', `${parsed.name} has no ${MANIFEST_FILE}`, hint);
    }
    const backends = count === 1 ? '1 backend' : `${count || 'no'} backends`;
    const signers = keys.map(({ id }) => id).join(' or ');
    const trust = signers ? `must be signed by ${signers}` : 'no signature required';
    const signer = signers && count && (await signerOf(wanted, registry, keys, context));
    return `${parsed.name} (${backends}, ${trust}${signer ? `; the wanted one is signed by ${signer}` : ''})`;
  } catch (error) {
    throw toRgpuError(error);
  } finally {
    await http.close();
  }
}

/**
 * Downloads and verifies the archive that an install would choose, and returns the id of the key
 * that signed it. Returns null if the registry has no such archive.
 */
async function signerOf(
  wanted: PrebuiltId[],
  registry: Registry,
  keys: TrustedKey[],
  context: Context,
): Promise<string | null> {
  const chosen = chooseOffers((await registry.offers(wanted)) ?? [], wanted);
  const [offer] = 'reason' in chosen ? [] : chosen;
  if (!offer) return null;
  return withPrivateFolder((folder) => saveOffer(offer, keys, join(folder, 'archive'), context));
}
