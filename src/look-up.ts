// The warm path. It only reads files, and imports nothing that could start a process or write.
import { acceptableTools } from './builder/tools';
import { type Entry, findEntry, lackedByMachine } from './cache/entry';
import { checkLayout } from './cache/layout';
import { type Source, describeSource } from './model/source';
import { type BackendOptions, type InstallOptions, toolchainOption } from './options';
import { type Installation, probedByReceipt } from './report';
import {
  type Choice,
  certainSource,
  chooseSource,
  rememberedSource,
  warnIfOverridden,
} from './source/choose';
import { knownFacts } from './source/read-pin';
import { type Context, warn } from './support/context';
import { RgpuError } from './support/errors';
import { componentsToUse, missingComponents } from './toolchain/components';
import type { Toolchain } from './toolchain/identify';
import { findNamedToolchain } from './toolchain/locate';
import { checkAgainstPin, findPinnedToolchain } from './toolchain/pin';
import { slotHolds, slotOf } from './toolchain/slot';

export function findCached(
  source: Source,
  { compiler }: Toolchain,
  options: BackendOptions,
  context: Context,
): Entry | null {
  for (const tools of acceptableTools(options, context)) {
    const entry = findEntry(context.home, { source, compiler, tools });
    if (!entry) continue;
    const lacked = lackedByMachine(entry);
    if (lacked.length === 0) return entry;
    warn(context, `passing over the cached ${entry.key}: this machine lacks ${lacked.join(', ')}`);
  }
  return null;
}

/** The installation of `source`, or what is missing. */
function findInstallation(
  choice: Choice,
  source: Source,
  options: BackendOptions,
  context: Context,
): Installation | string {
  const named = toolchainOption(options, context);
  const pin = knownFacts(source, context)?.pin ?? null;
  const found = named
    ? findNamedToolchain(named, context)
    : pin && findPinnedToolchain(pin, context);
  if (!found) {
    const name = named ?? pin?.channel;
    return name
      ? `the toolchain ${name} is not installed`
      : `${describeSource(source)} is not installed`;
  }
  if (!named) checkAgainstPin(found, pin, false, context);
  const entry = findCached(source, found, options, context);
  if (!entry) return `${describeSource(source)} is not installed for ${found.compiler.version}`;

  warnIfOverridden(choice, source, context);
  const toolchain = probedByReceipt(found, entry);
  const slot = slotOf(toolchain);
  const sysrootPath = slotHolds(slot, entry) ? slot.path : null;
  return { source, pin, chain: choice.reading?.chain ?? [], toolchain, entry, sysrootPath };
}

/** What `which` answers. */
export function lookUp(options: BackendOptions, context: Context): Installation {
  checkLayout(context.home);
  const choice = chooseSource(options, context);
  const certain = certainSource(choice, context);
  const source = certain ?? rememberedSource(choice, context);
  const found = source
    ? findInstallation(choice, source, options, context)
    : `no backend is installed for this source${choice.request ? '' : `: ${choice.reading?.uncertainty}`}`;
  if (typeof found === 'string') {
    throw new RgpuError(
      'not-installed',
      found,
      'run `rgpu-toolchain install` with the same arguments',
    );
  }
  if (!certain) warn(context, 'the source is not locked, so this is what the last install found');
  return found;
}

/** The installation, if `install` would have nothing to do. */
export function findReady(
  choice: Choice,
  options: InstallOptions,
  context: Context,
): Installation | null {
  checkLayout(context.home);
  const source = certainSource(choice, context);
  if (!source || source.kind === 'path' || options.rebuild || options.fromFile) return null;
  const found = findInstallation(choice, source, options, context);
  if (typeof found === 'string' || !serves(found.entry, options)) return null;
  const { toolchain, pin } = found;
  const isNamed = toolchainOption(options, context) !== null;
  if (!isNamed && pin && missingComponents(toolchain.sysroot, componentsToUse(pin)).length > 0)
    return null;
  if (!options.noSysroot && found.sysrootPath === null) return null;
  checkAgainstPin(toolchain, pin, isNamed, context);
  return options.noSysroot ? { ...found, sysrootPath: null } : found;
}

/** `--from-source` does not settle for a backend that somebody else built. */
export function serves(entry: Entry, options: InstallOptions): boolean {
  return !options.fromSource || entry.receipt.origin === 'built';
}
