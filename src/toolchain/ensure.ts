import { minorOf } from '../model/compiler';
import { type Pin, minorOfChannel } from '../model/pin';
import type { Project } from '../project/project';
import type { Context } from '../support/context';
import { componentsToUse } from './components';
import type { Toolchain } from './identify';
import { findNamedToolchain } from './locate';
import { checkAgainstPin, findPinnedToolchain } from './pin';
import { findMisfit } from './project-fit';
import { ensureComponents, ensureRustupToolchain } from './rustup';

function requireFit(project: Project | null, minor: number | null, name: string): void {
  const misfit = project && findMisfit(project, minor, name);
  if (misfit) throw misfit;
}

export async function ensurePinnedToolchain(
  pin: Pin,
  project: Project | null,
  context: Context,
): Promise<Toolchain> {
  const found = findPinnedToolchain(pin, context);
  requireFit(project, found ? minorOf(found.compiler) : minorOfChannel(pin.channel), pin.channel);
  const toolchain =
    found ?? (await ensureRustupToolchain(pin.channel, componentsToUse(pin), context));
  checkAgainstPin(toolchain, pin, false, context);
  await ensureComponents(toolchain, componentsToUse(pin), context);
  return toolchain;
}

/** A toolchain that the user chose is taken as it is; a step that lacks a component says so. */
export async function ensureNamedToolchain(
  name: string,
  pin: Pin | null,
  project: Project | null,
  context: Context,
): Promise<Toolchain> {
  const toolchain =
    findNamedToolchain(name, context) ??
    (await ensureRustupToolchain(name.replace(/^\+/, ''), ['rust-src'], context));
  checkAgainstPin(toolchain, pin, true, context);
  requireFit(project, minorOf(toolchain.compiler), name);
  return toolchain;
}
