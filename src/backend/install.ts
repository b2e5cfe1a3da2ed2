// Installs a backend: decides which Rust-GPU source is meant, gets the toolchain for it, finds the
// backend in the cache or else downloads or compiles it, and copies it into the toolchain's
// sysroot.
import { type CachedBackend, probedByReceipt } from '../cache/entry';
import { checkLayout, lockPath, prepareCache } from '../cache/layout';
import { takeLease } from '../cache/lease';
import { type BackendSpec, idOf } from '../cache/store-backend';
import { keyOf } from '../model/backend-id';
import { minorOf, minorOfChannel } from '../model/compiler';
import { type Request, dylibToAdopt } from '../model/request';
import { type Source, describeSource } from '../model/source';
import { refuseTooNew } from '../project/too-new';
import type { Context } from '../support/context';
import { isMissing } from '../support/errors';
import { takeLock } from '../support/lock';
import { chooseToolchain, completeToolchain } from '../toolchain/choose';
import type { Toolchain } from '../toolchain/identify';
import { probeToolchain, requireBuiltBy } from '../toolchain/rustc';
import { ensureComponents } from '../toolchain/rustup';
import { acquire } from './acquire';
import { type Backend, findCached, findReady, meetsPolicy } from './find';
import { type Resolution, requirePin, resolveExactly } from './resolve';
import { writeSysrootCopy, sysrootCopyOf } from './sysroot-copy';
import { isBuiltFrom } from './source/checkout-content';
import { Checkouts } from './source/checkouts';
import { knownFacts } from './source/read-pin';

const ATTEMPTS = 5;

async function installOnce(
  partial: Resolution<Source | null>,
  request: Request,
  context: Context,
): Promise<Backend> {
  checkLayout(context.home);
  await using checkouts = new Checkouts(context);
  const resolution = await resolveExactly(partial, request, checkouts, context);
  const { source } = resolution;
  const toolchain = await ensureToolchain(resolution, request, checkouts, context);

  const cached = findCached(source, toolchain, request, context);
  if (cached && (await satisfiesPolicy(cached, source, request, context)))
    return await makeReady(resolution, toolchain, cached, request.sysrootCopy === 'fill', context);

  const spec = await specToAcquire(resolution, toolchain, cached, request, context);
  // The lock is held until the sysroot copy is made, so that `prune` cannot remove the new backend.
  await using _lock = await lockEntry(spec, context);
  const meanwhile = findCached(source, toolchain, request, context);
  const isDone = meanwhile && (await satisfiesPolicy(meanwhile, source, request, context));
  const entry = isDone ? meanwhile : await acquire(spec, request, checkouts, context);
  return await makeReady(resolution, toolchain, entry, request.sysrootCopy !== 'leave', context);
}

/**
 * Installs the backend, unless that is already done. If the project's files settle on a release or
 * a commit whose backend is cached and in the sysroot, this starts no process and writes no file.
 */
export async function installBackend(
  partial: Resolution<Source | null>,
  request: Request,
  context: Context,
): Promise<Backend> {
  for (let attempt = 1; ; attempt++) {
    try {
      return findReady(partial, request, context) ?? (await installOnce(partial, request, context));
    } catch (error) {
      // A missing file usually means that another command has just removed the backend, so the
      // install starts again.
      if (!isMissing(error) || attempt === ATTEMPTS) throw error;
    }
  }
}

/**
 * Installs the backend if it is missing. `prune` cannot remove it until the result is disposed of.
 */
export async function leaseBackend(
  partial: Resolution<Source | null>,
  request: Request,
  purpose: string,
  context: Context,
): Promise<Backend & AsyncDisposable> {
  for (;;) {
    const backend = await installBackend(partial, request, context);
    const lease = await takeLease(backend.entry, purpose, context);
    if (lease) return { ...backend, ...lease };
  }
}

/**
 * Returns the toolchain for this source. If it is missing, rustup installs it with the user's
 * consent.
 */
export async function ensureToolchain(
  { source, project }: Resolution,
  request: Request,
  checkouts: Checkouts,
  context: Context,
): Promise<Toolchain> {
  const pin = request.toolchain
    ? (knownFacts(source, context)?.pin ?? null)
    : await requirePin(source, request, checkouts, context);
  const choice = chooseToolchain(request, pin, context);
  if (!choice) throw new Error('neither a toolchain nor a pin');
  if (!choice.installed && project && request.isAboutCrate)
    refuseTooNew(project, minorOfChannel(choice.name), choice.name);
  return completeToolchain(choice, pin, request, context);
}

/**
 * Whether a cached backend can be used. Flags such as `--from-source` may rule it out, and so may
 * edits to the local Rust-GPU checkout that it was built from.
 */
async function satisfiesPolicy(
  entry: CachedBackend,
  source: Source,
  { policy }: Request,
  context: Context,
): Promise<boolean> {
  if (!meetsPolicy(entry, policy)) return false;
  return source.kind !== 'path' || !policy.mayBuild || isBuiltFrom(entry, source.path, context);
}

/**
 * Decides which backend to download or compile. Throws before anything is written if the project is
 * too new for the toolchain, or if another compiler built the dylib given with `--from-file`.
 */
async function specToAcquire(
  { source, project }: Resolution,
  toolchain: Toolchain,
  outdated: CachedBackend | null,
  request: Request,
  context: Context,
): Promise<BackendSpec> {
  if (project && request.isAboutCrate)
    refuseTooNew(project, minorOf(toolchain.compiler), toolchain.name ?? toolchain.sysroot);
  const dylib = dylibToAdopt(request.policy);
  if (dylib) requireBuiltBy(toolchain, dylib);
  // With no components, this call only waits for any rustup that is still writing the toolchain.
  await ensureComponents(toolchain, [], context);
  const tools = outdated && !dylib ? outdated.receipt.tools : request.tools[0];
  return { source, toolchain: await probeToolchain(toolchain, context), tools };
}

async function lockEntry(spec: BackendSpec, context: Context): Promise<AsyncDisposable> {
  await prepareCache(context.home);
  const path = lockPath(context.home, keyOf(idOf(spec)));
  return takeLock({ path, purpose: `installing ${describeSource(spec.source)}` }, context);
}

async function makeReady(
  resolution: Resolution,
  unprobed: Toolchain,
  entry: CachedBackend,
  copiesToSysroot: boolean,
  context: Context,
): Promise<Backend> {
  const toolchain = probedByReceipt(unprobed, entry);
  const sysrootPath = copiesToSysroot
    ? await writeSysrootCopy(sysrootCopyOf(toolchain), entry, context)
    : null;
  const pin = knownFacts(resolution.source, context)?.pin ?? null;
  return { ...resolution, pin, toolchain, entry, sysrootPath };
}
