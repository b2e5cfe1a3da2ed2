// Chooses the Rust toolchain: the one that the user named (`request.toolchain`), or else the pinned
// one. Each version of Rust-GPU works with one exact nightly, and its `Pin` gives that nightly's
// channel, commit and components.
import { type Pin, satisfiesPin } from '../model/compiler';
import type { Request } from '../model/request';
import { type Context, warn } from '../support/context';
import { RgpuError } from '../support/errors';
import type { Toolchain } from './identify';
import { findNamedToolchain, findRustupToolchain, pathToolchains } from './locate';
import {
  componentsToUse,
  ensureComponents,
  ensureRustupToolchain,
  missingComponents,
} from './rustup';

export interface ToolchainChoice {
  /** The toolchain's name or folder, as the user or the pin gives it. */
  name: string;
  installed: Toolchain | null;
}

/**
 * Returns the toolchain to use, or null if the user named none and the pin is unknown. This only
 * reads files, and installs nothing.
 */
export function chooseToolchain(
  request: Request,
  pin: Pin | null,
  context: Context,
): ToolchainChoice | null {
  const name = request.toolchain?.name;
  if (name !== undefined) return { name, installed: findNamedToolchain(name, context) };
  return pin && { name: pin.channel, installed: findPinnedToolchain(pin, context) };
}

/** Returns the toolchain that the user named, or null if none is named or it is not installed. */
export function namedToolchain(request: Request, context: Context): Toolchain | null {
  return chooseToolchain(request, null, context)?.installed ?? null;
}

/**
 * Returns the rustup components that compiling shaders needs and the pinned toolchain lacks. For a
 * toolchain that the user named the list is empty, because the code that needs a component checks
 * for it later.
 */
export function lackingToUse({ sysroot }: Toolchain, pin: Pin | null, request: Request): string[] {
  return pin && !request.toolchain ? missingComponents(sysroot, componentsToUse(pin)) : [];
}

/** Has rustup install the chosen toolchain, or its missing components, after asking the user. */
export async function completeToolchain(
  { name, installed }: ToolchainChoice,
  pin: Pin | null,
  request: Request,
  context: Context,
): Promise<Toolchain> {
  const components = pin && !request.toolchain ? componentsToUse(pin) : ['rust-src'];
  const toolchain =
    installed ?? (await ensureRustupToolchain(name.replace(/^\+/, ''), components, context));
  checkAgainstPin(toolchain, pin, request, context);
  const lacking = lackingToUse(toolchain, pin, request);
  if (lacking.length > 0) await ensureComponents(toolchain, lacking, context);
  return toolchain;
}

/** Finds the pinned nightly among rustup's toolchains, or else among the compilers on PATH. */
export function findPinnedToolchain(pin: Pin, context: Context): Toolchain | null {
  return (
    findRustupToolchain(pin.channel, context) ??
    pathToolchains(context).find((toolchain) => satisfiesPin(toolchain, pin)) ??
    null
  );
}

/**
 * Throws if the toolchain is not the pinned nightly. It only warns if the user named the toolchain
 * or set RUSTGPU_SKIP_TOOLCHAIN_CHECK.
 */
export function checkAgainstPin(
  toolchain: Toolchain,
  pin: Pin | null,
  request: Request,
  context: Context,
): void {
  if (pin === null || satisfiesPin(toolchain, pin)) return;
  const { version } = toolchain.compiler;
  if (request.toolchain || context.env.RUSTGPU_SKIP_TOOLCHAIN_CHECK !== undefined) {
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
