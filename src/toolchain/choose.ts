// Chooses the toolchain: the one that the request names, or else the nightly that Rust-GPU pins.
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

/** Null when the request names no toolchain and the pin is unknown. This only reads files. */
export function chooseToolchain(
  request: Request,
  pin: Pin | null,
  context: Context,
): ToolchainChoice | null {
  const name = request.toolchain?.name;
  if (name !== undefined) return { name, installed: findNamedToolchain(name, context) };
  return pin && { name: pin.channel, installed: findPinnedToolchain(pin, context) };
}

/** The toolchain that the request names, if it is installed. */
export function namedToolchain(request: Request, context: Context): Toolchain | null {
  return chooseToolchain(request, null, context)?.installed ?? null;
}

/**
 * The components that compiling shaders needs and the pinned toolchain lacks. A toolchain that the
 * user named is not checked here: each later step asks for the components that it needs.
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

/** Looks in rustup first, and then for the pinned compiler on PATH. */
export function findPinnedToolchain(pin: Pin, context: Context): Toolchain | null {
  return (
    findRustupToolchain(pin.channel, context) ??
    pathToolchains(context).find((toolchain) => satisfiesPin(toolchain, pin)) ??
    null
  );
}

/** A compiler other than the pinned one gives a warning if the user chose it, or else an error. */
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
