// The ways to get a backend that is not in the cache: adopt it, download it, build it.
import { resolve } from 'node:path';
import { buildBackend } from './builder/build-backend';
import { acceptableTools, requireCxxCompiler } from './builder/tools';
import { type Entry, keyOf } from './cache/entry';
import { lockPath } from './cache/layout';
import { prepareCache } from './cache/prepare';
import { storeBackend } from './cache/store-backend';
import { findCached, serves } from './look-up';
import { type InstallOptions, toolchainOption } from './options';
import type { Tools } from './prebuilt/backend-files';
import type { Checkouts } from './source/checkouts';
import { knownFacts } from './source/read-pin';
import { type Source, describeSource } from './source/source';
import type { Context } from './support/context';
import { withLock } from './support/lock';
import { componentsToBuild } from './toolchain/components';
import { checkAgainstPin } from './toolchain/pin';
import { probeToolchain } from './toolchain/rustc';
import { ensureComponents } from './toolchain/rustup';
import type { ProbedToolchain, Toolchain } from './toolchain/toolchain';

interface Wanted {
  source: Source;
  toolchain: ProbedToolchain;
  tools: Tools;
}

interface Obtained {
  entry: Entry;
  wasBuilt: boolean;
}

/** Check, lock, check again. */
export async function ensureEntry(
  source: Source,
  toolchain: Toolchain,
  options: InstallOptions,
  checkouts: Checkouts,
  context: Context,
): Promise<Obtained> {
  const followsEdits = source.kind === 'path' && !options.noBuild;
  const cached = (): Obtained | null => {
    if (options.rebuild || options.fromFile || followsEdits) return null;
    const entry = findCached(source, toolchain, options, context);
    return entry && serves(entry, options) ? { entry, wasBuilt: false } : null;
  };
  const hit = cached();
  if (hit) return hit;

  const isAdopting = options.fromFile !== undefined;
  const tools =
    (isAdopting ? null : findCached(source, toolchain, options, context)?.receipt.tools) ??
    acceptableTools(options, context)[0];
  const wanted = { source, toolchain: await probeToolchain(toolchain, context), tools };
  await prepareCache(context.home);
  const path = lockPath(context.home, keyOf({ source, compiler: toolchain.compiler, tools }));
  return withLock({ path, purpose: `installing ${describeSource(source)}` }, context, async () => {
    if (options.fromFile) {
      const dylib = resolve(context.cwd, options.fromFile);
      const entry = await storeBackend({ ...wanted, dylib, origin: 'file', replace: true }, context);
      return { entry, wasBuilt: false };
    }
    return cached() ?? { entry: await build(wanted, options, checkouts, context), wasBuilt: true };
  });
}

async function build(
  wanted: Wanted,
  options: InstallOptions,
  checkouts: Checkouts,
  context: Context,
): Promise<Entry> {
  const { toolchain, tools } = wanted;
  if (tools === 'compiled') requireCxxCompiler(toolchain.host, context);
  const isNamed = toolchainOption(options, context) !== null;
  const pin = knownFacts(wanted.source, context)?.pin;
  if (pin && !isNamed && toolchain.name !== null) {
    await ensureComponents(toolchain, componentsToBuild(pin), context);
  }
  const checkout = await checkouts.of(wanted.source, toolchain);
  checkAgainstPin(toolchain, checkout.pin, isNamed, context);

  const rebuild = options.rebuild ?? false;
  const source: Source =
    wanted.source.kind === 'registry' ? wanted.source : { ...wanted.source, version: checkout.version };
  const replace = rebuild || source.kind === 'path' || (options.fromSource ?? false);
  return buildBackend({ checkout, toolchain, tools, rebuild }, context, (dylib) =>
    storeBackend({ ...wanted, source, dylib, origin: 'built', replace }, context),
  );
}
