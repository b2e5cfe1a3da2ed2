// Registry and git dependencies, compiled once per machine: a target folder gets the cached sets
// that fit its lockfile before cargo starts, and what cargo then compiled becomes a set.
import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { discardFolder } from '../../cache/commit';
import {
  type CompiledPackage,
  type DependencySet,
  dependencyFolder,
  dependencyKeys,
  markUsed,
  readDependencies,
  storeDependencies,
  trimDependencies,
} from '../../cache/dependencies';
import { systemVersions } from '../../dylib/system-libraries';
import { type Lockfile, readLockfile } from '../../project/lockfile';
import { type Context, detail } from '../../support/context';
import { hasCode, messageOf } from '../../support/errors';
import { shortHash } from '../../support/hash';
import {
  filesUnder,
  isFile,
  isFolder,
  isInside,
  readText,
  realPath,
  statOf,
} from '../../support/read';
import { writeAtomically } from '../../support/write';
import type { CargoUnit } from '../../toolchain/cargo-output';
import { cargoHome } from '../../toolchain/locate';
import type { ShaderPlan } from '../plan/plan';
import { copyFiles, readsElsewhere, supplyUnits, unitFiles, unitNames } from './units';

/** Sets of the same packages differ in features or profile, and only cargo knows which it needs. */
const MOST_SETS_SUPPLIED = 4;

/** Where cargo compiles, and a text for all that it compiles with. */
export interface CargoFolder {
  path: string;
  scope: string;
}

function keyPrefix({ backend }: ShaderPlan, { scope }: CargoFolder): string {
  return `${backend.entry.key}.${shortHash(scope)}-`;
}

function thisSystem(): string {
  return shortHash(...systemVersions());
}

/** A build needs no cache, so a full disk or a rival's `prune` only costs time. */
async function ifPossible(context: Context, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    const isSystems = error instanceof Error && 'syscall' in error;
    if (!isSystems && !hasCode(error, 'io', 'too-large', 'not-writable', 'disk-full')) throw error;
    detail(context, `going on without the dependency cache: ${messageOf(error)}`);
  }
}

/** cargo never looks at a downloaded package's files again, and people do edit them. */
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

/** Those that hold only locked packages, or else the one that holds most of them. */
function fittingSets(sets: DependencySet[], lock: Lockfile): DependencySet[] {
  const isLocked = ({ name, version }: CompiledPackage): boolean =>
    lock.named(name).some((it) => it.source !== null && it.version === version);
  const overlap = ({ receipt }: DependencySet): number => receipt.packages.filter(isLocked).length;
  const ranked = sets.filter((set) => overlap(set) > 0).sort((a, b) => overlap(b) - overlap(a));
  const whole = ranked.filter(({ receipt }) => receipt.packages.every(isLocked));
  return [...new Set([...ranked.slice(0, 1), ...whole])].slice(0, MOST_SETS_SUPPLIED);
}

/** Once for each lockfile, so that other projects' builds never cost this one time. */
export function supplyDependencies(
  plan: ShaderPlan,
  folder: CargoFolder,
  context: Context,
): Promise<void> {
  return ifPossible(context, async () => {
    const { path } = plan.project.lockfile;
    const marker = join(folder.path, 'supplied', shortHash(folder.scope, readText(path) ?? ''));
    const lock = !isFile(marker) && readLockfile(path);
    if (!lock) return;
    const sets = dependencyKeys(context.home, keyPrefix(plan, folder))
      .flatMap((key) => readDependencies(context.home, key) ?? [])
      .filter(({ receipt }) => receipt.scope === folder.scope && receipt.system === thisSystem());
    for (const set of fittingSets(sets, lock)) {
      if (!(await hasSameSources(set))) continue;
      const digests = set.receipt.files;
      const offer = { folder: set.folder, files: Object.keys(digests), digests };
      const outcome = await supplyUnits(offer, folder.path);
      detail(context, `the cached dependencies ${set.key} are ${outcome}`);
      if (outcome === 'supplied') await markUsed(set);
      if (outcome === 'damaged') await discardFolder(set.folder);
    }
    await writeAtomically(marker, '');
  });
}

/** As after a [patch]. Its fingerprint would not tell one project's local package from another's. */
function dependsOnLocal(unit: CargoUnit, lock: Lockfile): boolean {
  return lock
    .named(unit.name)
    .some((it) => it.source && lock.dependenciesOf(it).some((dependency) => !dependency?.source));
}

/** What a downloaded package may read, and still be the same in every project. */
export function downloadFolders({ backend }: ShaderPlan, context: Context): string[] {
  const downloads = ['registry', 'git'].map((name) => join(cargoHome(context), name));
  return [...downloads, context.home, backend.toolchain.sysroot].flatMap((it) => [
    it,
    realPath(it),
  ]);
}

/** The files of the units, unless one of them rests on anything but what cargo downloaded. */
function downloadedUnitFiles(
  units: CargoUnit[],
  plan: ShaderPlan,
  folder: string,
  context: Context,
): string[] | null {
  const known = downloadFolders(plan, context);
  const files = unitFiles(units, folder);
  const isDownloaded = ([unit, own]: [CargoUnit, string[]]): boolean =>
    own.length > 0 &&
    known.some((it) => isInside(unit.packageDir, it)) &&
    !readsElsewhere(unit, own, folder, known);
  return [...files].every(isDownloaded) ? [...files.values()].flat() : null;
}

/** Then a downloaded package was edited since, and its hash would not be that of what was compiled. */
function isOlderThanItsSources({
  packageDir,
  files: [file = ''],
  isFresh,
  isScriptRun,
}: CargoUnit): boolean {
  if (!isFresh || isScriptRun) return false;
  const compiledAt = statOf(file)?.mtimeMs ?? 0;
  return filesUnder(packageDir).some(
    (source) => (statOf(source)?.mtimeMs ?? 0) > compiledAt + 1000,
  );
}

export function keepDependencies(
  used: CargoUnit[],
  plan: ShaderPlan,
  folder: CargoFolder,
  context: Context,
): Promise<void> {
  return ifPossible(context, async () => {
    const units = used.filter(({ isLocal }) => !isLocal);
    const key = keyPrefix(plan, folder) + shortHash(...unitNames(units, folder.path));
    const isKept = isFolder(dependencyFolder(context.home, key));
    if (units.length === 0 || (isKept && units.every(({ isFresh }) => isFresh))) return;

    const limit = plan.request.dependencyCacheSize;
    const lock = readLockfile(plan.project.lockfile.path);
    const isPatched = !lock || units.some((unit) => dependsOnLocal(unit, lock));
    const files = isPatched ? null : downloadedUnitFiles(units, plan, folder.path, context);
    if (!files || units.some(isOlderThanItsSources))
      return detail(context, 'not caching dependencies that rest on local files');
    const size = files.reduce((sum, it) => sum + (statOf(join(folder.path, it))?.size ?? 0), 0);
    if (size > limit) return trimDependencies(context.home, limit);

    const packages: CompiledPackage[] = [];
    for (const [dir, { name, version }] of new Map(units.map((it) => [it.packageDir, it])))
      packages.push({ name, version, folder: dir, sha256: await digestSources(dir) });
    await storeDependencies(
      key,
      { scope: folder.scope, system: thisSystem(), packages },
      context,
      (stage) => copyFiles(files, folder.path, stage),
    );
    await trimDependencies(context.home, limit);
  });
}
