// From the cache to a registry.
import { listCores } from './cache/core';
import { damagedFiles } from './cache/commit';
import type { Entry } from './cache/entry';
import { withCacheScratch } from './cache/prepare';
import type { Installed } from './install';
import type { CommonOptions, InstallOptions } from './options';
import type { PackOptions, Packed } from './prebuilt/pack';
import type { Published } from './prebuilt/publish';
import type { Source } from './source/source';
import { type Context, step } from './support/context';
import { RgpuError } from './support/errors';

export async function packEntry(
  entry: Entry,
  options: PackOptions,
  context: Context,
): Promise<Packed> {
  const cores = listCores(context.home, entry);
  for (const { folder, receipt } of [entry, ...cores]) {
    if ((await damagedFiles(folder, receipt)).length === 0) continue;
    const message = `${folder} differs from its receipt, so it is not packed`;
    throw new RgpuError('cache-damaged', message, 'run `rgpu-toolchain verify --repair`');
  }
  const { source, compiler, host, tools, sourceIsClaimed } = entry.receipt;
  const files = { source, compiler, host, tools, sourceIsClaimed, dylib: entry.path, cores };
  const { packBackend } = await import('./prebuilt/pack');
  return packBackend(files, options, context);
}

export type PublishOptions = CommonOptions & Pick<InstallOptions, 'sign' | 'trustedKeys'>;

export async function publishFolder(
  folder: string,
  location: string,
  _options: PublishOptions,
  context: Context,
): Promise<Published> {
  const { publishRegistry } = await import('./prebuilt/publish');
  return publishRegistry(folder, location, context);
}

/** Refuses, before a long build, a `--push` that cannot be right. */
export async function checkSharing(
  _source: Source,
  { push, sign }: InstallOptions,
  context: Context,
): Promise<void> {
  if (!push) return;
  const { checkPushTarget } = await import('./prebuilt/check-registry');
  await checkPushTarget(push, sign, context);
}

/** What `--push` does. */
export async function shareBackend(
  { entry, wasBuilt }: Installed,
  { push, sign }: InstallOptions,
  context: Context,
): Promise<void> {
  if (!push || !wasBuilt) return;
  await withCacheScratch(context.home, async (out) => {
    await packEntry(entry, { out, sign }, context);
    const { location } = await publishFolder(out, push, {}, context);
    step(context, `shared the backend at ${location}`);
  });
}
