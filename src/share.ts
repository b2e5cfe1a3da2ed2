// From the cache to a registry.
import { damagedFiles } from './cache/commit';
import { listCores } from './cache/core';
import type { Entry } from './cache/entry';
import type { Installed } from './install';
import type { Source } from './model/source';
import { type CommonOptions, type InstallOptions, registryOptions } from './options';
import type { BackendFiles } from './prebuilt/backend-files';
import type { PackOptions, Packed } from './prebuilt/pack';
import type { Published } from './prebuilt/publish';
import type { PushRequest } from './prebuilt/push-backend';
import type { Context } from './support/context';
import { RgpuError } from './support/errors';

async function soundFiles(entry: Entry, context: Context): Promise<BackendFiles> {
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
  entry: Entry,
  options: PackOptions,
  context: Context,
): Promise<Packed> {
  const files = await soundFiles(entry, context);
  const { packBackend } = await import('./prebuilt/pack');
  return packBackend(files, options, context);
}

export type PublishOptions = CommonOptions & Pick<InstallOptions, 'sign' | 'trustedKeys'>;

export async function publishFolder(
  from: string,
  to: string,
  options: PublishOptions,
  context: Context,
): Promise<Published> {
  const { trustedKeys } = registryOptions(options, context);
  const { publishRegistry } = await import('./prebuilt/publish');
  return publishRegistry({ from, to, sign: options.sign, trustedKeys }, context);
}

function pushRequest(options: InstallOptions, context: Context): PushRequest | null {
  if (!options.push) return null;
  const { trustedKeys } = registryOptions(options, context);
  return { location: options.push, sign: options.sign, trustedKeys };
}

/** Refuses, before a long build, a `--push` that cannot be right. */
export async function checkSharing(
  source: Source,
  options: InstallOptions,
  context: Context,
): Promise<void> {
  const request = pushRequest(options, context);
  if (!request) return;
  const { checkPush } = await import('./prebuilt/push-backend');
  await checkPush(source, request, context);
}

/** What `--push` does. */
export async function shareBackend(
  { entry }: Pick<Installed, 'entry'>,
  options: InstallOptions,
  context: Context,
): Promise<void> {
  const request = pushRequest(options, context);
  if (!request) return;
  const { origin, registry, signer = null } = entry.receipt;
  const download = origin === 'prebuilt' ? { registry: registry ?? 'a registry', signer } : null;
  const { pushBackend } = await import('./prebuilt/push-backend');
  await pushBackend(await soundFiles(entry, context), download, request, context);
}
