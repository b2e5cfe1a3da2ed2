import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import { findRustupToolchain, pathToolchains } from './locate';
import type { Toolchain } from './toolchain';

/** The nightly that a Rust-GPU revision needs. */
export interface Pin {
  channel: string;
  /** rustc's commit. The oldest revisions name none. */
  commit: string | null;
  components: string[];
  /** Where it was read. */
  from: string;
}

/** By commit, because rustc's own date is a day before its channel's. */
export function satisfiesPin(toolchain: Pick<Toolchain, 'name' | 'compiler'>, pin: Pin): boolean {
  if (pin.commit === null) return toolchain.name?.startsWith(pin.channel) ?? false;
  const commit = /\(([0-9a-f]{7,40}) /.exec(toolchain.compiler.version)?.[1];
  return commit !== undefined && pin.commit.startsWith(commit);
}

export function findPinnedToolchain(pin: Pin, context: Context): Toolchain | null {
  return (
    findRustupToolchain(pin.channel, context) ??
    pathToolchains(context).find((toolchain) => satisfiesPin(toolchain, pin)) ??
    null
  );
}

/** Another compiler than the pinned one is fine when the user chose it, and an error otherwise. */
export function checkAgainstPin(
  toolchain: Toolchain,
  pin: Pin | null,
  isChosen: boolean,
  context: Context,
): void {
  if (pin === null || satisfiesPin(toolchain, pin)) return;
  const { version } = toolchain.compiler;
  if (isChosen || context.env.RUSTGPU_SKIP_TOOLCHAIN_CHECK !== undefined) {
    warn(context, `using ${version}, not the pinned ${pin.channel}`);
    return;
  }
  throw new RgpuError(
    'toolchain-mismatch',
    `the toolchain ${pin.channel} is not the pinned compiler\n` +
      `  pinned commit: ${pin.commit}\n  toolchain:     ${version}`,
    `run \`rustup toolchain uninstall ${pin.channel}\` and install again, ` +
      `or accept it with --toolchain ${pin.channel}`,
  );
}

const RELEASE_CYCLE_MS = 42 * 24 * 3600_000;
const FIRST_NIGHTLY_OF_1_71 = Date.parse('2023-04-14');

/** The Rust minor version of a channel that may not be installed. It errs on the newer side. */
export function minorOfChannel(channel: string): number | null {
  const date = Date.parse(/^nightly-(\d{4}-\d\d-\d\d)$/.exec(channel)?.[1] ?? '');
  if (Number.isNaN(date)) return null;
  return 71 + Math.floor((date - FIRST_NIGHTLY_OF_1_71) / RELEASE_CYCLE_MS);
}
