import { RgpuError } from '../support/errors';

const KIB = 1024;
const MIB = 1024 * KIB;

/** In bytes, but for `entries` and `nesting`. docs/registries.md states them. */
export const LIMITS = {
  manifest: 4 * MIB,
  archive: 1024 * MIB,
  unpacked: 2048 * MIB,
  entries: 1000,
  nesting: 32,
  /** A signature, a key, a label or an access token. */
  smallFile: 64 * KIB,
} as const;

export function tooLarge(what: string, limit: number): RgpuError {
  const amount = limit >= MIB ? `${limit / MIB} MiB` : `${limit / KIB} KiB`;
  const hint = 'check that this is the file you mean; docs/registries.md lists the limits';
  return new RgpuError('too-large', `${what} is larger than the limit of ${amount}`, hint);
}
