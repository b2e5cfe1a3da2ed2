// Size limits for what a registry of prebuilt backends serves, and checks that a download has the
// size and SHA-256 that the registry's manifest.json states for it.
import { RgpuError } from '../support/errors';
import type { Digest } from '../support/hash';

const KIB = 1024;
const MIB = 1024 * KIB;

/**
 * All limits are in bytes except `entries`, the number of entries in an archive, and `nesting`, the
 * depth of a JSON document. docs/registries.md lists the limits.
 */
export const LIMITS = {
  manifest: 4 * MIB,
  archive: 1024 * MIB,
  unpacked: 2048 * MIB,
  entries: 1000,
  nesting: 32,
  /** The limit for a signature, a key, an archive's backend.json or an access token. */
  smallFile: 64 * KIB,
} as const;

export function tooLarge(what: string, limit: number): RgpuError {
  const amount = limit >= MIB ? `${limit / MIB} MiB` : `${limit / KIB} KiB`;
  const hint = 'check that this is the file you mean; docs/registries.md lists the limits';
  return new RgpuError('too-large', `${what} is larger than the limit of ${amount}`, hint);
}

export function mismatch(name: string, how: string): RgpuError {
  const message = `${name} does not match the digest in its manifest: ${how}`;
  const hint =
    "it was damaged or replaced, in the registry or in transit; tell the registry's owner, " +
    'or build with --from-source';
  return new RgpuError('digest-mismatch', message, hint);
}

export function checkSize(name: string, stated: number, found: number): void {
  if (found !== stated) throw mismatch(name, `it has ${found} bytes, and should have ${stated}`);
}

export function checkDigest(name: string, stated: Digest, found: Digest): void {
  checkSize(name, stated.size, found.size);
  if (found.sha256 === stated.sha256) return;
  throw mismatch(
    name,
    `its SHA-256 differs\n  stated: ${stated.sha256}\n  found:  ${found.sha256}`,
  );
}
