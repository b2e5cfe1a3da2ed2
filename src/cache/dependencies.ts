// A dependency set holds what one shader build compiled of registry and git packages, laid out as in
// cargo's folder. Sets stay whole, since crates from different builds need not fit each other.
import { utimes } from 'node:fs/promises';
import type { Context } from '../support/context';
import { withLockIfFree } from '../support/lock';
import { statOf } from '../support/read';
import { commitFolder, discardFolder } from './commit';
import { area, listArea, lockPath, prepareCache } from './layout';
import { type Receipt, isComplete, readReceipt, sizeOf } from './receipt';

export interface CompiledPackage {
  name: string;
  version: string;
  /** Where its sources were, and a hash of them. */
  folder: string;
  sha256: string;
}

interface DependencyReceipt extends Receipt {
  /** All that the packages were compiled with, compared as text. */
  scope: string;
  /** A hash of the C libraries that its macros and build scripts were linked with. */
  system: string;
  /** A digest of the environment that the set is bound to; absent when any environment may use it. */
  environment?: string;
  packages: CompiledPackage[];
  installedAt: string;
}

export interface DependencySet {
  key: string;
  folder: string;
  receipt: DependencyReceipt;
}

export function dependencyFolder(home: string, key: string): string {
  return area(home, 'dependencies', key);
}

/** The key of the entry whose backend compiled the set. */
export function entryKeyOf(key: string): string {
  return key.slice(0, key.lastIndexOf('.'));
}

/** A hint for what to drop first; it decides nothing about identity. */
export function lastUsed(home: string, key: string): number {
  return statOf(dependencyFolder(home, key))?.mtimeMs ?? 0;
}

export async function markUsed({ folder }: DependencySet): Promise<void> {
  await utimes(folder, new Date(), new Date()).catch(() => undefined);
}

/** Whole or not, the last used first. */
export function dependencyKeys(home: string, prefix = ''): string[] {
  return listArea(home, 'dependencies')
    .filter((key) => key.startsWith(prefix))
    .map((key) => ({ key, usedAt: lastUsed(home, key) }))
    .sort((a, b) => b.usedAt - a.usedAt)
    .map(({ key }) => key);
}

/** Null unless it is whole. */
export function readDependencies(home: string, key: string): DependencySet | null {
  const folder = dependencyFolder(home, key);
  const receipt = readReceipt<DependencyReceipt>(folder);
  const isWhole =
    receipt &&
    Array.isArray(receipt.packages) &&
    // These paths are written under a target folder.
    !Object.keys(receipt.files).some((path) => /(^|[\\/])\.\.([\\/]|$)/.test(path)) &&
    isComplete(folder, receipt);
  return isWhole ? { key, folder, receipt } : null;
}

/** Replaces any set of that key. While another run stores one, this stores nothing. */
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

/** Drops the sets that were unused for longest. Readers check what they copy, so they need no lease. */
export async function trimDependencies(home: string, limit: number): Promise<void> {
  let total = 0;
  for (const key of dependencyKeys(home)) {
    const set = readDependencies(home, key);
    total += set ? sizeOf(set.receipt) : 0;
    if (!set || total > limit) await discardFolder(dependencyFolder(home, key));
  }
}
