import { writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Context } from '../support/context';
import { RgpuError, toRgpuError } from '../support/errors';
import { isFolder } from '../support/read';
import { withScratch } from '../support/write';
import { HttpClient } from './http/client';
import { MANIFEST_FILE, parseLocation } from './location';
import { checkPushAccess } from './oci/push';
import { openRegistry } from './open-registry';
import { asPublishFailure, parsePushTarget } from './publish';
import { prepareFolder } from './registry-folder';
import { findSigner, signFile } from './sign';
import { readTrustedKeys } from './signature';
import { scopeToken } from './token';

/**
 * Describes a registry in one line, or throws what an install would run into. To check several,
 * pass the context that `scopeToken` gives for them all.
 */
export async function checkRegistry(
  location: string,
  trustedKeys: string[],
  context: Context,
): Promise<string> {
  const http = new HttpClient(trustedKeys.length > 0, context);
  try {
    const keys = readTrustedKeys(trustedKeys, context);
    const parsed = parseLocation(location, context);
    const count = await openRegistry(parsed, http, scopeToken([location], context)).count();
    const awaitsFirstPush =
      parsed.kind === 'oci' || (parsed.kind === 'folder' && isFolder(parsed.path));
    if (count === null && !awaitsFirstPush) {
      const hint = 'check the location, or fill it with `rgpu-toolchain pack --out FOLDER`';
      throw new RgpuError('registry-invalid', `${parsed.name} has no ${MANIFEST_FILE}`, hint);
    }
    const backends = count === 1 ? '1 backend' : `${count || 'no'} backends`;
    const signers = keys.map(({ id }) => id).join(' or ');
    const trust = signers ? `must be signed by ${signers}` : 'no signature required';
    return `${parsed.name} (${backends}, ${trust})`;
  } catch (error) {
    throw toRgpuError(error);
  } finally {
    await http.close();
  }
}

/** Finds out before a long build whether its result could be signed and pushed. */
export async function checkPushTarget(
  location: string,
  sign: string | undefined,
  context: Context,
): Promise<void> {
  try {
    const target = parsePushTarget(location, context);
    if (sign !== undefined) {
      const signer = findSigner(sign, context);
      // Only signing something shows that the password is right.
      await withScratch(tmpdir(), async (scratch) => {
        await writeFile(join(scratch, 'trial'), 'trial');
        await signFile(signer, join(scratch, 'trial'), context);
      });
    }
    if (target.kind === 'oci') return await checkPushAccess(target, context);
    await prepareFolder(target.path);
    await withScratch(target.path, () => Promise.resolve());
  } catch (error) {
    throw asPublishFailure(error);
  }
}
