// From the cache to a registry.
import { listCores } from '../cache/core';
import type { CachedBackend } from '../cache/entry';
import { damagedFiles } from '../cache/receipt';
import type { Request } from '../model/request';
import type { Source } from '../model/source';
import type { BackendFiles } from '../prebuilt/archive/layout';
import type { PackOptions, Packed } from '../prebuilt/pack';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';

async function soundFiles(entry: CachedBackend, context: Context): Promise<BackendFiles> {
  const cores = listCores(context.home, entry);
  for (const { folder, receipt } of [entry, ...cores]) {
    if ((await damagedFiles(folder, receipt)).length === 0) continue;
    const message = `${folder} differs from its receipt, so it is not packed`;
    throw new RgpuError('cache-damaged', message, 'run `rgpu-toolchain verify --repair`');
  }
  const { source, compiler, host, tools, sourceIsClaimed } = entry.receipt;
  return { source, compiler, host, tools, sourceIsClaimed, dylib: entry.path, cores };
}

export async function packEntry(
  entry: CachedBackend,
  order: PackOptions,
  context: Context,
): Promise<Packed> {
  const files = await soundFiles(entry, context);
  const { packBackend } = await import('../prebuilt/pack');
  return packBackend(files, order, context);
}

/** Refuses, before a long build, a `--push` that cannot be right. */
export async function checkSharing(
  source: Source,
  { push, trustedKeys }: Request,
  context: Context,
): Promise<void> {
  if (!push) return;
  const { checkPush } = await import('../prebuilt/push-backend');
  await checkPush(source, { ...push, trustedKeys }, context);
}

/** What `--push` does. */
export async function shareBackend(
  entry: CachedBackend,
  { push, trustedKeys }: Request,
  context: Context,
): Promise<void> {
  if (!push) return;
  const { origin, registry, signer = null } = entry.receipt;
  const download = origin === 'prebuilt' ? { registry: registry ?? 'a registry', signer } : null;
  const { pushBackend } = await import('../prebuilt/push-backend');
  await pushBackend(await soundFiles(entry, context), download, { ...push, trustedKeys }, context);
}
