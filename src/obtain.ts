// The ways to get a backend that is not in the cache: adopt it, download it, build it.
import { resolve } from 'node:path';
import { buildBackend } from './builder/build-backend';
import { acceptableTools, hasSpirvTools, requireCxxCompiler } from './builder/tools';
import type { Entry } from './cache/entry';
import { lockPath } from './cache/layout';
import { prepareCache, withCacheScratch } from './cache/prepare';
import { storeBackend } from './cache/store-backend';
import { adoptCore, discardOutdatedCores } from './cache/store-core';
import { findCached, serves } from './look-up';
import { type Tools, keyOf } from './model/backend-id';
import { CRATES_IO, type Source, describeSource } from './model/source';
import { type InstallOptions, registryOptions, toolchainOption } from './options';
import type { BackendFiles } from './prebuilt/backend-files';
import type { Fetched, Provenance } from './prebuilt/fetch-prebuilt';
import { checkSharing } from './share';
import { contentOf, findTwin, isBuiltFrom } from './source/checkout-content';
import type { Checkouts } from './source/checkouts';
import type { Context } from './support/context';
import { RgpuError, isMissing } from './support/errors';
import { withLock } from './support/lock';
import type { ProbedToolchain, Toolchain } from './toolchain/identify';
import { checkAgainstPin } from './toolchain/pin';
import { probeToolchain, requireBuiltBy } from './toolchain/rustc';

const ATTEMPTS = 5;

interface Wanted {
  source: Source;
  toolchain: ProbedToolchain;
  tools: Tools;
}

interface Obtained {
  entry: Entry;
  wasBuilt: boolean;
}

interface Request {
  source: Source;
  toolchain: Toolchain;
  options: InstallOptions;
  checkouts: Checkouts;
}

/**
 * Check, lock, check again. `finish` runs under the same lock, so that `prune` cannot take a new
 * entry from it. One that is removed all the same, or that needed no lock, is got again.
 */
export async function withEntry<T>(
  request: Request,
  context: Context,
  finish: (obtained: Obtained) => Promise<T>,
): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      const hit = await findServing(request, context);
      return await (hit ? finish(hit) : obtainUnderLock(request, context, finish));
    } catch (error) {
      if (!isMissing(error) || attempt === ATTEMPTS) throw error;
    }
  }
}

async function findServing(
  { source, toolchain, options }: Request,
  context: Context,
): Promise<Obtained | null> {
  if (options.rebuild || options.fromFile) return null;
  const entry = findCached(source, toolchain, options, context);
  if (!entry || !serves(entry, options)) return null;
  const followsEdits = source.kind === 'path' && !options.noBuild;
  return followsEdits && !(await isBuiltFrom(entry, source.path, context))
    ? null
    : { entry, wasBuilt: false };
}

async function obtainUnderLock<T>(
  request: Request,
  context: Context,
  finish: (obtained: Obtained) => Promise<T>,
): Promise<T> {
  const { source, toolchain, options, checkouts } = request;
  const dylib = options.fromFile && resolve(context.cwd, options.fromFile);
  // Refuses a wrong file of any size before the cache is touched.
  if (dylib) requireBuiltBy(toolchain, dylib);
  const tools =
    (dylib ? null : findCached(source, toolchain, options, context)?.receipt.tools) ??
    acceptableTools(options, context)[0];
  const wanted = { source, toolchain: await probeToolchain(toolchain, context), tools };
  await prepareCache(context.home);
  const path = lockPath(context.home, keyOf({ source, compiler: toolchain.compiler, tools }));
  return withLock({ path, purpose: `installing ${describeSource(source)}` }, context, async () => {
    if (dylib) return finish(await adopt(wanted, dylib, context));
    const hit = await findServing(request, context);
    return finish(hit ?? (await downloadOrBuild(wanted, options, checkouts, context)));
  });
}

async function adopt(wanted: Wanted, dylib: string, context: Context): Promise<Obtained> {
  const entry = await storeBackend({ ...wanted, dylib, origin: 'file', replace: true }, context);
  await discardOutdatedCores(entry, context);
  return { entry, wasBuilt: false };
}

async function downloadOrBuild(
  wanted: Wanted,
  options: InstallOptions,
  checkouts: Checkouts,
  context: Context,
): Promise<Obtained> {
  const { source, toolchain, tools } = wanted;
  const twin =
    source.kind === 'path' &&
    !options.rebuild &&
    (await findTwin({ source, compiler: toolchain.compiler, tools }, source.path, context));
  if (twin) {
    const { content } = twin.receipt;
    const entry = await storeBackend(
      { ...wanted, dylib: twin.path, content, origin: 'built', replace: true },
      context,
    );
    return { entry, wasBuilt: false };
  }
  if (!options.fromSource && !options.rebuild) {
    const fetched = await download(wanted, options, context);
    if ('accepted' in fetched) return { entry: fetched.accepted, wasBuilt: false };
    if (options.noBuild) {
      const reasons = fetched.passedOver.map((reason) => `\n  ${reason}`).join('');
      const message = `there is no prebuilt ${describeSource(wanted.source)} for ${wanted.toolchain.compiler.version}${reasons}`;
      throw new RgpuError(
        'no-prebuilt',
        message,
        'name a registry that has it with --registry, or leave out --no-build',
      );
    }
  }
  await checkSharing(wanted.source, options, context);
  const entry = await build(wanted, options, checkouts, context);
  await discardOutdatedCores(entry, context);
  return { entry, wasBuilt: true };
}

async function download(
  wanted: Wanted,
  options: InstallOptions,
  context: Context,
): Promise<Fetched<Entry>> {
  // Unasked, a backend that runs SPIRV-Tools from PATH is taken only where there are some.
  const tools = acceptableTools(options, context).filter(
    (kind) => kind === wanted.tools || kind === 'compiled' || hasSpirvTools(context),
  );
  const accept = async (files: BackendFiles, provenance: Provenance): Promise<Entry> => {
    const { dylib, tools, sourceIsClaimed } = files;
    const candidate = { ...wanted, dylib, tools, sourceIsClaimed, ...provenance, replace: false };
    const entry = await storeBackend({ ...candidate, origin: 'prebuilt' }, context);
    for (const core of files.cores) await adoptCore(entry, core, context);
    return entry;
  };
  const { fetchPrebuilt } = await import('./prebuilt/fetch-prebuilt');
  return withCacheScratch(context.home, (scratch) =>
    fetchPrebuilt(
      { ...wanted, tools, ...registryOptions(options, context), scratch },
      accept,
      context,
    ),
  );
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
  const checkout = await checkouts.of(wanted.source, toolchain);
  checkAgainstPin(toolchain, checkout.pin, isNamed, context);

  const rebuild = options.rebuild ?? false;
  const source: Source =
    wanted.source.kind === CRATES_IO
      ? wanted.source
      : { ...wanted.source, version: checkout.version };
  const replace = rebuild || source.kind === 'path' || (options.fromSource ?? false);
  const startedAt = Date.now();
  return buildBackend(
    { checkout, toolchain, tools, rebuild },
    context,
    async ({ dylib, packageFolders }) => {
      const content =
        source.kind === 'path'
          ? await contentOf(source.path, packageFolders, context, startedAt)
          : undefined;
      return storeBackend({ ...wanted, source, dylib, content, origin: 'built', replace }, context);
    },
  );
}
