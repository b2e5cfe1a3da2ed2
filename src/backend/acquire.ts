// The ways to get a backend that is not in the cache, in the order in which they are tried.
import { adoptCore, discardOutdatedCores } from '../cache/core';
import type { CachedBackend } from '../cache/entry';
import { withCacheScratch } from '../cache/layout';
import { type BackendSpec, idOf, storeBackend } from '../cache/store-backend';
import { type Request, dylibToAdopt } from '../model/request';
import { describeSource, withVersion } from '../model/source';
import type { BackendFiles } from '../prebuilt/archive/layout';
import type { Provenance } from '../prebuilt/fetch-prebuilt';
import { type Context, step } from '../support/context';
import { RgpuError, hasCode, isDenied, messageOf } from '../support/errors';
import { checkAgainstPin } from '../toolchain/choose';
import { cargoGpuBuildsOf } from './cargo-gpu-cache';
import { takeBuildFolder } from './compile/build-folder';
import { compileBackend, ensureBuildComponents } from './compile/compile-backend';
import { checkSharing } from './share';
import { contentOf, findBuildOfSameFiles } from './source/checkout-content';
import type { Checkouts } from './source/checkouts';
import { hasSpirvTools, requireCxxCompiler } from './tools';

/** The caller holds the entry's lock. */
export async function acquire(
  order: BackendSpec,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<CachedBackend> {
  const entry =
    (await adoptFile(order, request, context)) ??
    (await reuseIdenticalCheckout(order, request, context)) ??
    (await adoptCargoGpus(order, request, context)) ??
    (await download(order, request, context)) ??
    (await compile(order, request, checkouts, context));
  await discardOutdatedCores(entry, context);
  return entry;
}

async function adoptFile(
  order: BackendSpec,
  { policy }: Request,
  context: Context,
): Promise<CachedBackend | null> {
  const dylib = dylibToAdopt(policy);
  if (dylib === null) return null;
  return storeBackend({ ...order, dylib, origin: 'file', replace: true }, context);
}

/** For a checkout that has moved. */
async function reuseIdenticalCheckout(
  order: BackendSpec,
  { policy }: Request,
  context: Context,
): Promise<CachedBackend | null> {
  if (order.source.kind !== 'path' || policy.replacement || policy.plainBuild) return null;
  const twin = await findBuildOfSameFiles(idOf(order), order.source.path, context);
  if (twin === null) return null;
  const { content, recipe } = twin.receipt;
  return storeBackend(
    { ...order, dylib: twin.path, content, recipe, origin: 'built', replace: true },
    context,
  );
}

/** cargo-gpu builds with compiled tools, and its lockfile is all that tells the revision. */
async function adoptCargoGpus(
  order: BackendSpec,
  { policy, tools }: Request,
  context: Context,
): Promise<CachedBackend | null> {
  if (!policy.mayDownload || policy.replacement || !tools.includes('compiled')) return null;
  for (const dylib of await cargoGpuBuildsOf(order.source, context)) {
    try {
      const found = { ...order, dylib, tools: 'compiled', origin: 'file', replace: false } as const;
      const entry = await storeBackend(found, context);
      step(context, `adopted cargo-gpu's ${dylib}`);
      return entry;
    } catch (error) {
      const isUnfit = hasCode(error, 'compiler-mismatch', 'load-failed', 'not-a-rust-dylib');
      if (!isUnfit && !isDenied(error)) throw error;
      step(context, `passing over cargo-gpu's backend: ${messageOf(error).split('\n')[0]}`);
    }
  }
  return null;
}

async function download(
  order: BackendSpec,
  request: Request,
  context: Context,
): Promise<CachedBackend | null> {
  const { policy, registries, trustedKeys } = request;
  if (!policy.mayDownload || policy.replacement) return null;
  // Unasked, a backend that runs SPIRV-Tools from PATH is taken only where there are some.
  const tools = request.tools.filter(
    (kind) => kind === order.tools || kind === 'compiled' || hasSpirvTools(context),
  );
  const accept = async (files: BackendFiles, provenance: Provenance): Promise<CachedBackend> => {
    const { dylib, tools, sourceIsClaimed } = files;
    const backend = { ...order, dylib, tools, sourceIsClaimed, ...provenance, replace: false };
    const entry = await storeBackend({ ...backend, origin: 'prebuilt' }, context);
    for (const core of files.cores) await adoptCore(entry, core, context);
    return entry;
  };
  const { fetchPrebuilt } = await import('../prebuilt/fetch-prebuilt');
  const fetched = await withCacheScratch(context.home, (scratch) =>
    fetchPrebuilt({ ...order, tools, registries, trustedKeys, scratch }, accept, context),
  );
  if ('accepted' in fetched) return fetched.accepted;
  if (policy.mayBuild) return null;
  const reasons = fetched.passedOver.map((reason) => `\n  ${reason}`).join('');
  throw new RgpuError(
    'no-prebuilt',
    `there is no prebuilt ${describeSource(order.source)} for ${order.toolchain.compiler.version}${reasons}`,
    'name a registry that has it with --registry, or leave out --no-build',
  );
}

async function compile(
  order: BackendSpec,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<CachedBackend> {
  const { source, toolchain, tools } = order;
  await checkSharing(source, request, context);
  if (tools === 'compiled') requireCxxCompiler(toolchain.host, context);
  const checkout = await checkouts.of(source, toolchain);
  checkAgainstPin(toolchain, checkout.pin, request, context);
  await ensureBuildComponents(checkout, toolchain, context);

  const startedAt = Date.now();
  const rebuild = request.policy.replacement === 'rebuild';
  // The next build overwrites the dylib, so it is stored before the folder is given back.
  await using folder = await takeBuildFolder(idOf(order), context);
  const { dylib, packageFolders, recipe } = await compileBackend(
    { checkout, toolchain, tools, rebuild, plainBuild: request.policy.plainBuild },
    folder,
    context,
  );
  const content =
    source.kind === 'path'
      ? await contentOf(source.path, packageFolders, context, startedAt)
      : undefined;
  const replace = rebuild || source.kind === 'path' || !request.policy.mayDownload;
  const built = {
    ...order,
    source: withVersion(source, checkout.version),
    dylib,
    recipe,
    content,
    replace,
  };
  return await storeBackend({ ...built, origin: 'built' }, context);
}
