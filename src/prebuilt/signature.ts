// Verifies minisign signatures with Node's crypto, so that installing does not need minisign.
import { type KeyObject, createHash, createPublicKey, verify } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { forEachChunk } from '../support/hash';
import { statOf } from '../support/read';
import { LIMITS } from './integrity';

export const SIGNATURE_SUFFIX = '.minisig';
const TRUSTED_COMMENT = 'trusted comment: ';
const PUBLIC_KEY = /^RW[A-Za-z0-9+/]{54}$/;

/**
 * The warning for an empty RGPU_TRUSTED_KEYS, which usually comes from a CI secret that is unset.
 */
export const EMPTY_KEYS = {
  message: 'RGPU_TRUSTED_KEYS is set but empty, so no signature is checked',
  hint: "put the registry's public key in it, or unset it",
};

export interface TrustedKey {
  /** The key's id in hexadecimal, as minisign prints it. */
  id: string;
  key: KeyObject;
}

/** A signature by a trusted key, which has not yet been checked against the archive's bytes. */
export interface Signature {
  signer: TrustedKey;
  isPrehashed: boolean;
  bytes: Buffer;
}

function keyId(record: Buffer): string {
  return record.readBigUInt64LE(2).toString(16).toUpperCase();
}

/** Parses public keys. Each may be the base64 key, the text of a .pub file, or that file's path. */
export function readTrustedKeys(keys: string[], context: Context): TrustedKey[] {
  if (keys.length === 0 && context.env.RGPU_TRUSTED_KEYS !== undefined) {
    warn(context, `${EMPTY_KEYS.message}; ${EMPTY_KEYS.hint}`);
  }
  const decode = (text: string): TrustedKey | null => {
    const line = text.trim().split('\n').at(-1)?.trim() ?? '';
    const record = Buffer.from(line, 'base64');
    if (!PUBLIC_KEY.test(line) || record.toString('latin1', 0, 2) !== 'Ed') return null;
    const jwk = { kty: 'OKP', crv: 'Ed25519', x: record.toString('base64url', 10) };
    return { id: keyId(record), key: createPublicKey({ key: jwk, format: 'jwk' }) };
  };
  return keys.map((given) => {
    const inline = decode(given);
    if (inline) return inline;
    const path = resolve(context.cwd, given);
    const stats = statOf(path);
    const isSmallFile = stats?.isFile() && stats.size <= LIMITS.smallFile;
    const stored = isSmallFile ? decode(readFileSync(path, 'utf8')) : null;
    if (stored) return stored;
    // A secret key given by mistake must not be echoed into a log.
    const shown = /RW[A-Za-z0-9+/]{100}/.test(given) ? 'a secret key' : `"${given}"`;
    const message = stats
      ? `${path} does not hold a minisign public key`
      : `the trusted key is ${shown}, which is neither a minisign public key nor a file`;
    const hint = 'pass the .pub file that `minisign -G` wrote, or its line that starts with RW';
    throw new RgpuError('key-invalid', message, hint);
  });
}

function forged(archive: string): RgpuError {
  const hint = 'do not use this registry until its owner has explained the change or signed again';
  return new RgpuError('signature-invalid', `the signature of ${archive} is wrong`, hint);
}

/**
 * Parses a signature file, and checks all that can be checked before the archive is downloaded.
 * `text` is null if the archive has no signature, which is an error.
 */
export function readSignature(text: string | null, keys: TrustedKey[], archive: string): Signature {
  if (text === null) {
    const message = `${archive} has no signature, and a trusted key requires one`;
    const hint = "have the registry's owner pack it with --sign, or trust no key";
    throw new RgpuError('signature-invalid', message, hint);
  }
  const [, first = '', comment = '', second = ''] = text.split(/\r?\n/);
  const record = Buffer.from(first, 'base64');
  const algorithm = record.toString('latin1', 0, 2);
  if (record.length !== 74 || !/^E[dD]$/.test(algorithm) || !comment.startsWith(TRUSTED_COMMENT)) {
    const message = `the signature of ${archive} is not a minisign signature`;
    throw new RgpuError('signature-invalid', message, "have the registry's owner sign it again");
  }
  const candidates = keys.filter(({ id }) => id === keyId(record));
  if (candidates.length === 0) {
    const message =
      `the signature of ${archive} is from an unknown key\n` +
      `  signed by: ${keyId(record)}\n  trusted:   ${keys.map(({ id }) => id).join(', ')}`;
    const hint =
      "if the registry's key has changed, get the new public key from its owner and add it with " +
      '--trusted-key or RGPU_TRUSTED_KEYS; several keys may be trusted';
    throw new RgpuError('signature-invalid', message, hint);
  }
  const bytes = record.subarray(10);
  const signed = Buffer.concat([
    bytes,
    Buffer.from(comment.slice(TRUSTED_COMMENT.length), 'latin1'),
  ]);
  const signer = candidates.find(({ key }) =>
    verify(null, signed, key, Buffer.from(second, 'base64')),
  );
  if (!signer) throw forged(archive);
  return { signer, isPrehashed: algorithm === 'ED', bytes };
}

export async function checkSignature(
  signature: Signature,
  path: string,
  archive: string,
): Promise<void> {
  // A normal signature covers the file's BLAKE2b hash. A legacy one (`minisign -l`) covers the
  // file's bytes, so the whole file must then be read into memory.
  const message = signature.isPrehashed ? await blake2b(path) : await readFile(path);
  if (!verify(null, message, signature.signer.key, signature.bytes)) throw forged(archive);
}

async function blake2b(path: string): Promise<Buffer> {
  const hash = createHash('blake2b512');
  await forEachChunk(path, (chunk) => void hash.update(chunk));
  return hash.digest();
}
