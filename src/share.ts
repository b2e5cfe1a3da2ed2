// From the cache to a registry.
import { listCores } from './cache/core';
import { damagedFiles } from './cache/commit';
import type { Entry } from './cache/entry';
import { withCacheScratch } from './cache/prepare';
import { type PackOptions, type Packed, packBackend } from './prebuilt/pack';
import { publishRegistry } from './prebuilt/publish';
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
  return packBackend(files, options, context);
}

export async function pushEntry(
  entry: Entry,
  location: string,
  sign: string | undefined,
  context: Context,
): Promise<void> {
  await withCacheScratch(context.home, async (out) => {
    await packEntry(entry, { out, sign }, context);
    step(
      context,
      `shared the backend at ${(await publishRegistry(out, location, context)).location}`,
    );
  });
}
