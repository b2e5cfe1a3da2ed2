// Hands a cached backend and the `core` libraries that it has compiled to the code that packs them
// or pushes them to a registry.
import { listCores } from '../cache/core';
import type { CachedBackend } from '../cache/entry';
import { damagedFiles } from '../cache/receipt';
import type { Request } from '../model/request';
import type { Source } from '../model/source';
import type { BackendFiles } from '../prebuilt/archive/layout';
import type { PackDestination, Packed } from '../prebuilt/pack';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';

async function verifiedFiles(backend: CachedBackend, context: Context): Promise<BackendFiles> {
  const cores = listCores(context.home, backend);
  for (const { folder, receipt } of [backend, ...cores]) {
    if ((await damagedFiles(folder, receipt)).length === 0) continue;
    const message = `${folder} differs from its receipt, so it is not packed`;
    throw new RgpuError('cache-damaged', message, 'run `rgpu-toolchain verify --repair`');
  }
  const { source, compiler, host, tools, sourceIsClaimed } = backend.receipt;
  return { source, compiler, host, tools, sourceIsClaimed, dylib: backend.path, cores };
}

export async function packEntry(
  backend: CachedBackend,
  options: PackDestination,
  context: Context,
): Promise<Packed> {
  const files = await verifiedFiles(backend, context);
  const { packBackend } = await import('../prebuilt/pack');
  return packBackend(files, options, context);
}

/** Checks the arguments of `--push`, so that a mistake shows before the backend's long build. */
export async function checkSharing(
  source: Source,
  { push, trustedKeys }: Request,
  context: Context,
): Promise<void> {
  if (!push) return;
  const { checkPush } = await import('../prebuilt/push-backend');
  await checkPush(source, { ...push, trustedKeys }, context);
}

/** Uploads the backend to the registry that `--push` names, if the request has one. */
export async function shareBackend(
  backend: CachedBackend,
  { push, trustedKeys }: Request,
  context: Context,
): Promise<void> {
  if (!push) return;
  const { origin, registry, signer = null } = backend.receipt;
  const download = origin === 'prebuilt' ? { registry: registry ?? 'a registry', signer } : null;
  const { pushBackend } = await import('../prebuilt/push-backend');
  await pushBackend(
    await verifiedFiles(backend, context),
    download,
    { ...push, trustedKeys },
    context,
  );
}
