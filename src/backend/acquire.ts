// The ways to get a backend that is not in the cache, in the order in which they are tried: take
// the file given with `--from-file`, reuse the build of an identical local checkout, copy
// cargo-gpu's build, download a prebuilt backend, or compile one.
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

/** Gets the backend into the cache. The caller holds that backend's lock. */
export async function acquire(
  spec: BackendSpec,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<CachedBackend> {
  const entry =
    (await adoptFile(spec, request, context)) ??
    (await reuseIdenticalCheckout(spec, request, context)) ??
    (await adoptCargoGpuBuild(spec, request, context)) ??
    (await download(spec, request, context)) ??
    (await compile(spec, request, checkouts, context));
  await discardOutdatedCores(entry, context);
  return entry;
}

async function adoptFile(
  spec: BackendSpec,
  { policy }: Request,
  context: Context,
): Promise<CachedBackend | null> {
  const dylib = dylibToAdopt(policy);
  if (dylib === null) return null;
  return storeBackend({ ...spec, dylib, origin: 'file', replace: true }, context);
}

/**
 * If the source is a local Rust-GPU checkout, copies a cached backend that was built from the same
 * files in another folder.
 */
async function reuseIdenticalCheckout(
  spec: BackendSpec,
  { policy }: Request,
  context: Context,
): Promise<CachedBackend | null> {
  if (spec.source.kind !== 'path' || policy.replacement || policy.plainBuild) return null;
  const identical = await findBuildOfSameFiles(idOf(spec), spec.source.path, context);
  if (identical === null) return null;
  const { content, recipe } = identical.receipt;
  return storeBackend(
    { ...spec, dylib: identical.path, content, recipe, origin: 'built', replace: true },
    context,
  );
}

/**
 * Copies a backend that cargo-gpu has built. cargo-gpu always compiles SPIRV-Tools into the
 * backend, so its builds serve only a request that accepts `--tools compiled`.
 */
async function adoptCargoGpuBuild(
  spec: BackendSpec,
  { policy, tools }: Request,
  context: Context,
): Promise<CachedBackend | null> {
  if (!policy.mayDownload || policy.replacement || !tools.includes('compiled')) return null;
  for (const dylib of await cargoGpuBuildsOf(spec.source, context)) {
    try {
      const found = { ...spec, dylib, tools: 'compiled', origin: 'file', replace: false } as const;
      const entry = await storeBackend(found, context);
      step(context, `adopted cargo-gpu's ${dylib}`);
      return entry;
    } catch (error) {
      const isUnfit = hasCode(error, 'compiler-mismatch', 'load-failed', 'not-a-rust-dylib');
      if (!isUnfit && !isDenied(error)) throw error;
      step(context, `ignoring cargo-gpu's backend: ${messageOf(error).split('\n')[0]}`);
    }
  }
  return null;
}

async function download(
  spec: BackendSpec,
  request: Request,
  context: Context,
): Promise<CachedBackend | null> {
  const { policy, registries, trustedKeys } = request;
  if (!policy.mayDownload || policy.replacement) return null;
  // A backend built with `--tools installed` has no SPIRV-Tools in it, and runs spirv-opt and
  // spirv-val from PATH. Unless the user asked for that kind, it is downloaded only if those
  // programs are there.
  const tools = request.tools.filter(
    (kind) => kind === spec.tools || kind === 'compiled' || hasSpirvTools(context),
  );
  const accept = async (files: BackendFiles, provenance: Provenance): Promise<CachedBackend> => {
    const { dylib, tools, sourceIsClaimed } = files;
    const backend = { ...spec, dylib, tools, sourceIsClaimed, ...provenance, replace: false };
    const entry = await storeBackend({ ...backend, origin: 'prebuilt' }, context);
    for (const core of files.cores) await adoptCore(entry, core, context);
    return entry;
  };
  const { fetchPrebuilt } = await import('../prebuilt/fetch-prebuilt');
  const fetched = await withCacheScratch(context.home, (scratch) =>
    fetchPrebuilt({ ...spec, tools, registries, trustedKeys, scratch }, accept, context),
  );
  if ('accepted' in fetched) return fetched.accepted;
  if (policy.mayBuild) return null;
  const reasons = fetched.passedOver.map((reason) => `\n  ${reason}`).join('');
  throw new RgpuError(
    'no-prebuilt',
    `there is no prebuilt ${describeSource(spec.source)} for ${spec.toolchain.compiler.version}${reasons}`,
    'name a registry that has it with --registry, or leave out --no-build',
  );
}

async function compile(
  spec: BackendSpec,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<CachedBackend> {
  const { source, toolchain, tools } = spec;
  await checkSharing(source, request, context);
  if (tools === 'compiled') requireCxxCompiler(toolchain.host, context);
  const checkout = await checkouts.of(source, toolchain);
  checkAgainstPin(toolchain, checkout.pin, request, context);
  await ensureBuildComponents(checkout, toolchain, context);

  const startedAt = Date.now();
  const rebuild = request.policy.replacement === 'rebuild';
  // The next build in this folder overwrites the dylib, so we hold the folder until it is stored.
  await using folder = await takeBuildFolder(idOf(spec), context);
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
    ...spec,
    source: withVersion(source, checkout.version),
    dylib,
    recipe,
    content,
    replace,
  };
  return await storeBackend({ ...built, origin: 'built' }, context);
}
