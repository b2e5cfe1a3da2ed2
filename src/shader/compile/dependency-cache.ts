// Caches compiled registry and git dependencies, so that they are compiled once per machine. A set
// is the compiled files of all such dependencies of one build. Before cargo starts, the cached sets
// that fit the lockfile are copied into its target folder. Afterwards, what cargo compiled is
// stored as a new set. A unit is one crate that cargo compiled, or one run of a build script.
import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { discardFolder } from '../../cache/commit';
import {
  type CompiledPackage,
  type DependencySet,
  dependencyFolder,
  dependencyKeys,
  readDependencies,
  storeDependencies,
  trimDependencies,
} from '../../cache/dependencies';
import { markUsed } from '../../cache/last-use';
import { systemVersions } from '../../dylib/system-libraries';
import { type Lockfile, readLockfile } from '../../project/lockfile';
import { type Context, detail } from '../../support/context';
import { hasCode, messageOf } from '../../support/errors';
import { shortHash } from '../../support/hash';
import { filesUnder, isFile, isFolder, isInside, readText, statOf } from '../../support/read';
import { writeAtomically } from '../../support/write';
import type { CargoUnit } from '../../toolchain/cargo-output';
import { type Inputs, dependsOnUsersFiles, downloadFolders } from '../inputs';
import type { ShaderPlan } from '../plan/plan';
import { ownPath } from '../target-folder';
import { environmentDigest, mayReadEnvironment } from './undeclared-variables';
import { copyFiles, copyUnits, unitFiles, unitNames } from './units';

/**
 * Several sets may hold the same packages with different features or profile settings, and only
 * cargo knows which it needs. So up to this many sets are restored.
 */
const MOST_SETS_RESTORED = 4;

/**
 * `folder` is cargo's target folder. `scope` is a text made of the flags and settings that cargo
 * compiles with, and a set is restored only for builds with the same text.
 */
interface CacheUser {
  folder: string;
  scope: string;
}

function keyPrefix({ backend }: ShaderPlan, scope: string): string {
  return `${backend.entry.key}.${shortHash(scope)}-`;
}

function thisSystem(): string {
  return shortHash(...systemVersions());
}

/** A build works without this cache, so a full disk or a concurrent `prune` only costs time. */
async function ifPossible(context: Context, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const isSystemError = error instanceof Error && 'syscall' in error;
    if (!isSystemError && !hasCode(error, 'io', 'too-large', 'not-writable', 'disk-full'))
      throw error;
    detail(context, `going on without the dependency cache: ${messageOf(error)}`);
  }
}

/**
 * Hashes the sources of a downloaded package. People do edit those to debug them, so a set stores
 * this digest for each package, and is not restored if one has changed.
 */
async function digestSources(folder: string): Promise<string> {
  const hash = (await import('node:crypto')).createHash('sha256');
  for (const file of filesUnder(folder).filter(isFile))
    hash.update(`${relative(folder, file)}\0`).update(readFileSync(file));
  return hash.digest('hex');
}

async function hasSameSources({ receipt }: DependencySet): Promise<boolean> {
  for (const { folder, sha256 } of receipt.packages)
    if (isFolder(folder) && (await digestSources(folder)) !== sha256) return false;
  return true;
}

/**
 * Chooses the sets to restore: the one that has the most packages in common with the lockfile, and
 * those whose packages are all in the lockfile.
 */
function fittingSets(sets: DependencySet[], lock: Lockfile): DependencySet[] {
  const isLocked = ({ name, version }: CompiledPackage): boolean =>
    lock.named(name).some((it) => it.source !== null && it.version === version);
  const overlap = ({ receipt }: DependencySet): number => receipt.packages.filter(isLocked).length;
  const ranked = sets.filter((set) => overlap(set) > 0).sort((a, b) => overlap(b) - overlap(a));
  const whole = ranked.filter(({ receipt }) => receipt.packages.every(isLocked));
  return [...new Set([...ranked.slice(0, 1), ...whole])].slice(0, MOST_SETS_RESTORED);
}

/**
 * Copies the fitting sets into cargo's target folder. It leaves an empty file there, so that later
 * builds with the same lockfile and flags do not search the cache again.
 */
export function restoreDependencies(
  plan: ShaderPlan,
  { folder, scope }: CacheUser,
  context: Context,
): Promise<void> {
  return ifPossible(context, async () => {
    const { path } = plan.project.lockfile;
    const marker = ownPath(folder, 'restored', shortHash(scope, readText(path) ?? ''));
    const lock = !isFile(marker) && readLockfile(path);
    if (!lock) return;
    const environments = [undefined, environmentDigest(plan, context)];
    const sets = dependencyKeys(context.home, keyPrefix(plan, scope))
      .flatMap((key) => readDependencies(context.home, key) ?? [])
      .filter(({ receipt }) => receipt.scope === scope && receipt.system === thisSystem())
      .filter(({ receipt }) => environments.includes(receipt.environment));
    for (const set of fittingSets(sets, lock)) {
      if (!(await hasSameSources(set))) continue;
      const digests = set.receipt.files;
      const files = Object.keys(digests);
      const outcome = await copyUnits({ folder: set.folder, files, digests }, folder);
      detail(context, `the cached dependencies ${set.key} are ${outcome}`);
      if (outcome === 'copied') await markUsed(set.folder);
      if (outcome === 'damaged') await discardFolder(set.folder);
    }
    await writeAtomically(marker, '');
  });
}

/**
 * Whether the unit's package depends on a path package, which a [patch] can bring about. Such a
 * unit must not be cached, because cargo's fingerprint would not tell one project's path package
 * from another's.
 */
function dependsOnLocal(unit: CargoUnit, lock: Lockfile): boolean {
  return lock
    .named(unit.name)
    .some((it) => it.source && lock.dependenciesOf(it).some((dependency) => !dependency?.source));
}

/**
 * Whether cargo reused the unit although its sources were edited after it was compiled. A digest of
 * those sources would not describe the compiled code.
 */
function isOlderThanItsSources({ packageDir, files, isFresh, target }: CargoUnit): boolean {
  if (!isFresh || target === null) return false;
  const compiledAt = statOf(files[0] ?? '')?.mtimeMs ?? 0;
  return filesUnder(packageDir).some(
    (source) => (statOf(source)?.mtimeMs ?? 0) > compiledAt + 1000,
  );
}

/** Returns the units' files, or null if any of them depends on more than what cargo downloaded. */
function shareableFiles(
  units: CargoUnit[],
  inputs: Inputs,
  plan: ShaderPlan,
  folder: string,
  context: Context,
): string[] | null {
  const lock = readLockfile(plan.project.lockfile.path);
  const downloads = downloadFolders(plan, context);
  const files = unitFiles(units, folder);
  const isShareable = (unit: CargoUnit): boolean =>
    Boolean(files.get(unit)?.length) &&
    downloads.some((it) => isInside(unit.packageDir, it)) &&
    !(lock === null || dependsOnLocal(unit, lock)) &&
    !dependsOnUsersFiles(inputs, unit.name) &&
    !isOlderThanItsSources(unit);
  return units.every(isShareable) ? [...files.values()].flat() : null;
}

/**
 * Stores the registry and git dependencies of a successful build as a set. `used` lists all units
 * of that build.
 */
export function storeCompiledDependencies(
  used: CargoUnit[],
  inputs: Inputs,
  plan: ShaderPlan,
  { folder, scope }: CacheUser,
  context: Context,
): Promise<void> {
  return ifPossible(context, async () => {
    const units = used.filter(({ isLocal }) => !isLocal);
    if (units.length === 0) return;
    const readers = units.filter(mayReadEnvironment);
    const environment = readers.length > 0 ? environmentDigest(plan, context) : undefined;
    const key = keyPrefix(plan, scope) + shortHash(...unitNames(units, folder), environment ?? '');
    // The set counts as used although the target folder had its files already, because the next
    // checkout of this project will need it.
    await markUsed(dependencyFolder(context.home, key));
    // A set is labelled with the present environment variables if a macro or build script may have
    // read them. If cargo reused such a unit from an earlier run, that label could be wrong, so
    // nothing is stored.
    if (readers.some(({ isFresh }) => isFresh)) return;
    const isStored = isFolder(dependencyFolder(context.home, key));
    if (isStored && units.every(({ isFresh }) => isFresh)) return;

    const files = shareableFiles(units, inputs, plan, folder, context);
    if (!files) return detail(context, 'not caching dependencies that depend on local files');
    const limit = plan.request.dependencyCacheSize;
    const size = files.reduce((sum, it) => sum + (statOf(join(folder, it))?.size ?? 0), 0);
    if (size > limit) return trimDependencies(context.home, limit);

    const packages: CompiledPackage[] = [];
    for (const [dir, { name, version }] of new Map(units.map((it) => [it.packageDir, it])))
      packages.push({ name, version, folder: dir, sha256: await digestSources(dir) });
    const receipt = { scope, system: thisSystem(), environment, packages };
    await storeDependencies(key, receipt, context, (stage) => copyFiles(files, folder, stage));
    await trimDependencies(context.home, limit);
  });
}
