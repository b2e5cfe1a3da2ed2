// source ▶ toolchain ▶ cache hit? ▶ download, else build ▶ verify ▶ commit ▶ sysroot
import { findReady } from './look-up';
import { ensureEntry } from './obtain';
import { type InstallOptions, checkInstallOptions, toolchainOption } from './options';
import type { ProjectReading } from './project/project';
import { type Installation, probedByReceipt } from './report';
import { Checkouts } from './source/checkouts';
import { type Choice, chooseSource } from './source/choose';
import { knownFacts } from './source/read-pin';
import { requirePin, settleSource } from './source/settle';
import type { Context } from './support/context';
import { ensureNamedToolchain, ensurePinnedToolchain } from './toolchain/ensure';
import { fillSlot } from './toolchain/fill-slot';
import type { Pin } from './toolchain/pin';
import { slotOf } from './toolchain/slot';

export interface Installed extends Installation {
  reading: ProjectReading | null;
  /** Whether this run had to compile the backend. */
  wasBuilt: boolean;
}

export async function installBackend(
  options: InstallOptions,
  context: Context,
  choice: Choice = chooseSource(options, context),
): Promise<Installed> {
  checkInstallOptions(options);
  const ready = findReady(choice, options, context);
  if (ready) return { ...ready, reading: choice.reading, wasBuilt: false };

  return Checkouts.during(context, async (checkouts) => {
    const { source, reading } = await settleSource(choice, options, checkouts, context);
    // A source named by flags is installed whatever crate happens to be in the current folder.
    const project =
      (choice.isNamedByFlags && options.dir === undefined ? null : reading?.project) ?? null;
    const pinOf = (): Pin | null => knownFacts(source, context)?.pin ?? null;

    const named = toolchainOption(options, context);
    const found = named
      ? await ensureNamedToolchain(named, pinOf(), project, context)
      : await ensurePinnedToolchain(
          await requirePin(source, options, checkouts, context),
          project,
          context,
        );

    const { entry, wasBuilt } = await ensureEntry(source, found, options, checkouts, context);

    const toolchain = probedByReceipt(found, entry);
    const sysrootPath = options.noSysroot
      ? null
      : await fillSlot(slotOf(toolchain), entry, context);
    const chain = reading?.chain ?? [];
    return { source, pin: pinOf(), chain, toolchain, entry, sysrootPath, reading, wasBuilt };
  });
}
