import { type Pin, satisfiesPin } from '../model/pin';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import type { Toolchain } from './identify';
import { findRustupToolchain, pathToolchains } from './locate';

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
