import type { Digest } from '../support/digest';
import { RgpuError } from '../support/errors';

export function mismatch(name: string, how: string): RgpuError {
  const message = `${name} does not match the digest in its manifest: ${how}`;
  const hint =
    "it was damaged or replaced, there or on the way; tell the registry's owner, " +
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
