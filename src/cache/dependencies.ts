// A dependency set holds the registry and git packages that one shader build compiled, laid out as
// in cargo's target folder. A set is stored and restored as a unit, because rustc may refuse to
// link crates that come from different builds. A set's key, which names its folder, is the cache
// key of the backend that compiled it, a dot and a hash. Its receipt is a JSON file in that folder,
// which records how the set was compiled, and the digests of its files.
import * as v from 'valibot';
import type { Context } from '../support/context';
import { withLockIfFree } from '../support/lock';
import { commitFolder, discardFolder } from './commit';
import { lastUsed } from './last-use';
import { area, listArea, lockPath, prepareCache } from './layout';
import { RECEIPT_FIELDS, isComplete, readReceipt, sizeOf } from './receipt';

const COMPILED_PACKAGE = v.object({
  name: v.string(),
  version: v.string(),
  /** The folder that held the package's sources when it was compiled. */
  folder: v.string(),
  /** The digest of the package's sources. */
  sha256: v.string(),
});

const DEPENDENCY_RECEIPT = v.object({
  ...RECEIPT_FIELDS,
  /** The flags and settings of the compile, as one text that is only ever compared. */
  scope: v.string(),
  /** A hash of the C libraries that the set's macros and build scripts were linked with. */
  system: v.string(),
  /**
   * A digest of the environment variables of the compile. Only a build with the same digest may use
   * the set. When this is absent, any build may.
   */
  environment: v.optional(v.string()),
  packages: v.array(COMPILED_PACKAGE),
  installedAt: v.string(),
});

export type CompiledPackage = v.InferOutput<typeof COMPILED_PACKAGE>;
type DependencyReceipt = v.InferOutput<typeof DEPENDENCY_RECEIPT>;

export interface DependencySet {
  key: string;
  folder: string;
  receipt: DependencyReceipt;
}

export function dependencyFolder(home: string, key: string): string {
  return area(home, 'dependencies', key);
}

/** The key of the backend that compiled the set. */
export function backendKeyOf(key: string): string {
  return key.slice(0, key.lastIndexOf('.'));
}

/** The keys that start with `prefix`, even of damaged sets. The most recently used comes first. */
export function dependencyKeys(home: string, prefix = ''): string[] {
  return listArea(home, 'dependencies')
    .filter((key) => key.startsWith(prefix))
    .map((key) => ({ key, usedAt: lastUsed(dependencyFolder(home, key)) }))
    .sort((a, b) => b.usedAt - a.usedAt)
    .map(({ key }) => key);
}

/** Null when the set is missing or damaged. */
export function readDependencies(home: string, key: string): DependencySet | null {
  const folder = dependencyFolder(home, key);
  const receipt = readReceipt(folder, DEPENDENCY_RECEIPT);
  const isUsable =
    receipt &&
    // A build copies the listed files into its target folder. A path with a `..` component could
    // lead out of that folder, so it makes the set unusable.
    !Object.keys(receipt.files).some((path) => /(^|[\\/])\.\.([\\/]|$)/.test(path)) &&
    isComplete(folder, receipt);
  return isUsable ? { key, folder, receipt } : null;
}

/** Replaces any set with that key. Stores nothing while another process is storing that set. */
export async function storeDependencies(
  key: string,
  fields: Pick<DependencyReceipt, 'scope' | 'system' | 'environment' | 'packages'>,
  context: Context,
  fill: (stage: string) => Promise<void>,
): Promise<void> {
  const { home } = context;
  await prepareCache(home);
  const destination = dependencyFolder(home, key);
  const lock = { path: lockPath(home, key), purpose: 'keeping compiled dependencies' };
  await withLockIfFree(lock, context, async () => {
    await discardFolder(destination);
    await commitFolder({
      destination,
      fill: (stage) =>
        fill(stage).then(() => ({ ...fields, installedAt: new Date().toISOString() })),
      existing: () => readDependencies(home, key),
    });
  });
}

/**
 * Removes damaged sets, and then the least recently used ones until the rest take at most `limit`
 * bytes. This is safe while a build is copying from a set, because the build checks each copied
 * file against the receipt.
 */
export async function trimDependencies(home: string, limit: number): Promise<void> {
  let total = 0;
  for (const key of dependencyKeys(home)) {
    const set = readDependencies(home, key);
    total += set ? sizeOf(set.receipt) : 0;
    if (!set || total > limit) await discardFolder(dependencyFolder(home, key));
  }
}
