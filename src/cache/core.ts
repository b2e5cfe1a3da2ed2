// Finds and stores the cached builds of Rust's `core` library. Here "a core" is a sysroot that
// holds `core` compiled for SPIR-V by one backend with one set of flags. Its receipt is a JSON file
// in it that records how it was compiled, and the sizes and digests of its files.
import { join } from 'node:path';
import * as v from 'valibot';
import { type Context, warn } from '../support/context';
import { listFolder } from '../support/read';
import { renamePatiently } from '../support/write';
import { commitFolder, discardFolder } from './commit';
import { type CachedBackend, coresFolder } from './entry';
import { RECEIPT_FIELDS, damagedFiles, isComplete, readReceipt } from './receipt';

const CORE_RECEIPT = v.object({
  ...RECEIPT_FIELDS,
  target: v.string(),
  /** The SHA-256 of the backend that compiled the core. */
  backend: v.string(),
  /** The flags and all other inputs of the compile, as one text that is only ever compared. */
  recipe: v.string(),
});

export type CoreReceipt = v.InferOutput<typeof CORE_RECEIPT>;

export interface Core {
  name: string;
  folder: string;
  receipt: CoreReceipt;
}

export function coreFolder(home: string, backend: CachedBackend, name: string): string {
  return join(coresFolder(home, backend.key), name);
}

/**
 * Returns the core with this name. Returns null if one of its files is missing or has the wrong
 * size, or if the dylib that compiled it had another SHA-256 than `backend` has.
 */
export function findCore(home: string, backend: CachedBackend, name: string): Core | null {
  const folder = coreFolder(home, backend, name);
  const receipt = readReceipt(folder, CORE_RECEIPT);
  const isUsable = receipt?.backend === backend.digest.sha256 && isComplete(folder, receipt);
  return isUsable ? { name, folder, receipt } : null;
}

/** The names of the cores of the backend with this cache key, even damaged and outdated ones. */
export function coreNames(home: string, key: string): string[] {
  return listFolder(coresFolder(home, key)).filter((name) => !name.startsWith('.'));
}

export function listCores(home: string, backend: CachedBackend): Core[] {
  return coreNames(home, backend.key).flatMap((name) => findCore(home, backend, name) ?? []);
}

export function storeCore(
  backend: CachedBackend,
  { name, target, recipe }: { name: string; target: string; recipe: string },
  context: Context,
  fill: (stage: string) => Promise<void>,
): Promise<Core> {
  return commitFolder({
    destination: coreFolder(context.home, backend, name),
    fill: (stage) => fill(stage).then(() => ({ target, backend: backend.digest.sha256, recipe })),
    existing() {
      const core = findCore(context.home, backend, name);
      return core?.receipt.recipe === recipe ? core : null;
    },
  });
}

/**
 * Moves a core that came with a prebuilt backend into the cache. A core that is damaged or belongs
 * to another backend is skipped, since the first build that needs it can compile it.
 */
export async function adoptCore(
  backend: CachedBackend,
  { name, folder }: { name: string; folder: string },
  context: Context,
): Promise<void> {
  const receipt = readReceipt(folder, CORE_RECEIPT);
  if (
    receipt?.backend !== backend.digest.sha256 ||
    (await damagedFiles(folder, receipt)).length > 0
  ) {
    warn(context, `the prebuilt's core ${name} does not fit its backend, and is left out`);
    return;
  }
  await storeCore(backend, { ...receipt, name }, context, async (stage) => {
    for (const item of listFolder(folder))
      await renamePatiently(join(folder, item), join(stage, item));
  });
}

/**
 * Removes the cores that this backend cannot use: incomplete ones, and those compiled by an earlier
 * dylib that it has replaced under the same cache key.
 */
export async function discardOutdatedCores(
  backend: CachedBackend,
  context: Context,
): Promise<void> {
  for (const name of coreNames(context.home, backend.key)) {
    if (!findCore(context.home, backend, name))
      await discardFolder(coreFolder(context.home, backend, name));
  }
}
