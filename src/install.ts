// source ▶ toolchain ▶ cache hit? ▶ download, else build ▶ verify ▶ commit ▶ sysroot
import { findReady } from './look-up';
import { withEntry } from './obtain';
import { type InstallOptions, toolchainOption } from './options';
import type { ProjectReading } from './project/project';
import { type Installation, probedByReceipt } from './report';
import { Checkouts } from './source/checkouts';
import type { Choice } from './source/choose';
import { knownFacts } from './source/read-pin';
import { type Settled, requirePin, settleSource } from './source/settle';
import type { Context } from './support/context';
import { ensureNamedToolchain, ensurePinnedToolchain } from './toolchain/ensure';
import { fillSlot } from './toolchain/fill-slot';
import type { Toolchain } from './toolchain/identify';
import { slotOf } from './toolchain/slot';

export interface Installed extends Installation {
  reading: ProjectReading | null;
  /** Whether this run had to compile the backend. */
  wasBuilt: boolean;
}

export async function installBackend(
  choice: Choice,
  options: InstallOptions,
  context: Context,
): Promise<Installed> {
  const ready = findReady(choice, options, context);
  if (ready) return { ...ready, reading: choice.reading, wasBuilt: false };

  return Checkouts.during(context, async (checkouts) => {
    const settled = await settleBoth(choice, options, checkouts, context);
    const { source, reading } = settled;
    return withEntry({ ...settled, options, checkouts }, context, async ({ entry, wasBuilt }) => {
      const toolchain = probedByReceipt(settled.toolchain, entry);
      const slot = slotOf(toolchain);
      const sysrootPath = options.noSysroot ? null : await fillSlot(slot, entry, context);

      const pin = knownFacts(source, context)?.pin ?? null;
      const chain = reading?.chain ?? [];
      return { source, pin, chain, toolchain, entry, sysrootPath, reading, wasBuilt };
    });
  });
}

/** The exact source, and a toolchain for it that is ready to run. */
export async function settleBoth(
  choice: Choice,
  options: InstallOptions,
  checkouts: Checkouts,
  context: Context,
): Promise<Settled & { toolchain: Toolchain }> {
  const { source, reading } = await settleSource(choice, options, checkouts, context);
  // A source named by flags is installed whatever crate happens to be in the current folder.
  const isAboutCrate = !choice.isNamedByFlags || options.dir !== undefined;
  const project = (isAboutCrate && reading?.project) || null;
  const named = toolchainOption(options, context);
  const toolchain = named
    ? await ensureNamedToolchain(named, knownFacts(source, context)?.pin ?? null, project, context)
    : await ensurePinnedToolchain(
        await requirePin(source, options, checkouts, context),
        project,
        context,
      );
  return { source, reading, toolchain };
}
