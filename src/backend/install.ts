// resolve ▶ toolchain ▶ find, else acquire ▶ slot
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
  open: Resolution<Source | null>,
  request: Request,
  context: Context,
): Promise<Backend> {
  checkLayout(context.home);
  await using checkouts = new Checkouts(context);
  const resolution = await resolveExactly(open, request, checkouts, context);
  const { source } = resolution;
  const toolchain = await ensureToolchain(resolution, request, checkouts, context);

  const cached = findCached(source, toolchain, request, context);
  if (cached && (await satisfiesPolicy(cached, source, request, context)))
    return await makeReady(resolution, toolchain, cached, request.sysrootCopy === 'fill', context);

  const order = await prepareOrder(resolution, toolchain, cached, request, context);
  // Held until the slot is filled, so that `prune` cannot take the new entry meanwhile.
  await using _lock = await lockEntry(order, context);
  const meanwhile = findCached(source, toolchain, request, context);
  const isDone = meanwhile && (await satisfiesPolicy(meanwhile, source, request, context));
  const entry = isDone ? meanwhile : await acquire(order, request, checkouts, context);
  return await makeReady(resolution, toolchain, entry, request.sysrootCopy !== 'leave', context);
}

/** With the backend cached and in the slot, this starts nothing and writes nothing. */
export async function installBackend(
  open: Resolution<Source | null>,
  request: Request,
  context: Context,
): Promise<Backend> {
  for (let attempt = 1; ; attempt++) {
    try {
      return findReady(open, request, context) ?? (await installOnce(open, request, context));
    } catch (error) {
      // Another command has removed the entry under us.
      if (!isMissing(error) || attempt === ATTEMPTS) throw error;
    }
  }
}

/** Installs the backend if it is missing, and keeps `prune` off it until it is disposed of. */
export async function leaseBackend(
  open: Resolution<Source | null>,
  request: Request,
  purpose: string,
  context: Context,
): Promise<Backend & AsyncDisposable> {
  for (;;) {
    const backend = await installBackend(open, request, context);
    const lease = await takeLease(backend.entry, purpose, context);
    if (lease) return { ...backend, ...lease };
  }
}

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

async function satisfiesPolicy(
  entry: CachedBackend,
  source: Source,
  { policy }: Request,
  context: Context,
): Promise<boolean> {
  if (!meetsPolicy(entry, policy)) return false;
  return source.kind !== 'path' || !policy.mayBuild || isBuiltFrom(entry, source.path, context);
}

/** Refuses what cannot succeed before the cache is touched. */
async function prepareOrder(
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
  // This waits for another run's rustup, which may still be writing the toolchain.
  await ensureComponents(toolchain, [], context);
  const tools = outdated && !dylib ? outdated.receipt.tools : request.tools[0];
  return { source, toolchain: await probeToolchain(toolchain, context), tools };
}

async function lockEntry(order: BackendSpec, context: Context): Promise<AsyncDisposable> {
  await prepareCache(context.home);
  const path = lockPath(context.home, keyOf(idOf(order)));
  return takeLock({ path, purpose: `installing ${describeSource(order.source)}` }, context);
}

async function makeReady(
  resolution: Resolution,
  unprobed: Toolchain,
  entry: CachedBackend,
  fillsSlot: boolean,
  context: Context,
): Promise<Backend> {
  const toolchain = probedByReceipt(unprobed, entry);
  const sysrootPath = fillsSlot
    ? await writeSysrootCopy(sysrootCopyOf(toolchain), entry, context)
    : null;
  const pin = knownFacts(resolution.source, context)?.pin ?? null;
  return { ...resolution, pin, toolchain, entry, sysrootPath };
}
