// A core is a sysroot that holds `core` compiled for SPIR-V by one backend with one set of flags.
import { join } from 'node:path';
import { type Context, warn } from '../support/context';
import { listFolder } from '../support/read';
import { renamePatiently } from '../support/write';
import { commitFolder, discardFolder } from './commit';
import { type CachedBackend, coresFolder } from './entry';
import { type Receipt, damagedFiles, isComplete, readReceipt } from './receipt';

export interface CoreReceipt extends Receipt {
  target: string;
  /** The backend's SHA-256. */
  backend: string;
  /** Everything else that went into it, compared as text. */
  recipe: string;
}

export interface Core {
  name: string;
  folder: string;
  receipt: CoreReceipt;
}

export function coreFolder(home: string, entry: CachedBackend, name: string): string {
  return join(coresFolder(home, entry.key), name);
}

/** Null unless it is whole and made by this very backend. */
export function findCore(home: string, entry: CachedBackend, name: string): Core | null {
  const folder = coreFolder(home, entry, name);
  const receipt = readReceipt<CoreReceipt>(folder);
  const isUsable = receipt?.backend === entry.digest.sha256 && isComplete(folder, receipt);
  return isUsable ? { name, folder, receipt } : null;
}

/** Whole or not. */
export function coreNames(home: string, key: string): string[] {
  return listFolder(coresFolder(home, key)).filter((name) => !name.startsWith('.'));
}

export function listCores(home: string, entry: CachedBackend): Core[] {
  return coreNames(home, entry.key).flatMap((name) => findCore(home, entry, name) ?? []);
}

export function storeCore(
  entry: CachedBackend,
  { name, target, recipe }: { name: string; target: string; recipe: string },
  context: Context,
  fill: (stage: string) => Promise<void>,
): Promise<Core> {
  return commitFolder({
    destination: coreFolder(context.home, entry, name),
    fill: (stage) => fill(stage).then(() => ({ target, backend: entry.digest.sha256, recipe })),
    existing() {
      const core = findCore(context.home, entry, name);
      return core?.receipt.recipe === recipe ? core : null;
    },
  });
}

/** Moves in a core that came with a prebuilt. One that does not fit is built here when needed. */
export async function adoptCore(
  entry: CachedBackend,
  { name, folder }: { name: string; folder: string },
  context: Context,
): Promise<void> {
  const receipt = readReceipt<CoreReceipt>(folder);
  if (
    receipt?.backend !== entry.digest.sha256 ||
    (await damagedFiles(folder, receipt)).length > 0
  ) {
    warn(context, `the prebuilt's core ${name} does not fit its backend, and is left out`);
    return;
  }
  await storeCore(entry, { ...receipt, name }, context, async (stage) => {
    for (const item of listFolder(folder))
      await renamePatiently(join(folder, item), join(stage, item));
  });
}

/** After a backend was replaced, its predecessor's cores are dead weight. */
export async function discardOutdatedCores(entry: CachedBackend, context: Context): Promise<void> {
  for (const name of coreNames(context.home, entry.key)) {
    if (!findCore(context.home, entry, name))
      await discardFolder(coreFolder(context.home, entry, name));
  }
}
