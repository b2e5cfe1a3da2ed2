// Which toolchain: the one that the request names, else the one that the source pins.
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
  /** As the user or the pin spells it. */
  name: string;
  installed: Toolchain | null;
}

/** Null when none is named and the pin is unknown. Only reads files. */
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

/** A toolchain that the user chose is taken as it is; a step that lacks a component says so. */
export function lackingToUse({ sysroot }: Toolchain, pin: Pin | null, request: Request): string[] {
  return pin && !request.toolchain ? missingComponents(sysroot, componentsToUse(pin)) : [];
}

/** Has rustup install what is missing of the choice. */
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
