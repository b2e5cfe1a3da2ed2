// A unit is one thing that cargo compiled or ran: a library, a macro, a build script or its run.
// This file finds a unit's files in one cargo target folder, and copies them to another. cargo
// still checks each copy's fingerprint, and recompiles what does not fit, so copying the wrong
// files only costs time.
import { constants, readdirSync } from 'node:fs';
import { copyFile, utimes } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { type Digest, digestFile } from '../../support/hash';
import { isFolder, isInside, listFolder, statOf } from '../../support/read';
import { makeFolder, renamePatiently, sweepTemporaries, withScratch } from '../../support/write';
import type { CargoUnit } from '../../toolchain/cargo-output';

/**
 * cargo puts the same hash of 16 hex digits into the names of all of a unit's files, or of the
 * folders that hold them.
 */
const UNIT_HASH = /(?:^|-)([0-9a-f]{16})(?:\.|$)/;

/**
 * Returns the unit's profile folder, such as `release`, and its hash. It returns null if the path
 * of the unit's file has no hash, as for the final artifact of a build.
 */
function placeOf({ files: [file] }: CargoUnit, folder: string): [string, string] | null {
  if (file === undefined || !isInside(file, folder)) return null;
  const parts = relative(folder, file).split(sep);
  const below = parts.findIndex((part, index) => index > 0 && ['build', 'deps'].includes(part));
  const hash = parts.slice(below).flatMap((part) => UNIT_HASH.exec(part)?.[1] ?? [])[0];
  return below > 0 && hash ? [parts.slice(0, below).join('/'), hash] : null;
}

/**
 * Names each unit by its profile folder and hash. The list is sorted, so two builds that used the
 * same units get the same list.
 */
export function unitNames(units: CargoUnit[], folder: string): string[] {
  return units.flatMap((unit) => placeOf(unit, folder)?.join('/') ?? []).sort();
}

function filesAt(folder: string, item: string): string[] {
  if (!isFolder(join(folder, item))) return [item];
  return readdirSync(join(folder, item)).flatMap((name) => filesAt(folder, `${item}/${name}`));
}

/**
 * Maps each unit hash in a profile folder to the files and folders that are named with it. Newer
 * cargos use `build/PACKAGE/HASH`, so `build` is searched one level deeper.
 */
function indexItems(folder: string, profile: string): Map<string, string[]> {
  const items = new Map<string, string[]>();
  const index = (parent: string, descends: boolean): void => {
    for (const name of listFolder(join(folder, parent))) {
      const hash = UNIT_HASH.exec(name)?.[1];
      if (hash) items.set(hash, [...(items.get(hash) ?? []), `${parent}/${name}`]);
      else if (descends) index(`${parent}/${name}`, false);
    }
  };
  for (const name of ['.fingerprint', 'deps', 'build'])
    index(`${profile}/${name}`, name === 'build');
  return items;
}

/** Returns each unit's files, relative to `folder` and with forward slashes. */
export function unitFiles(units: CargoUnit[], folder: string): Map<CargoUnit, string[]> {
  const profiles = new Map<string, Map<string, string[]>>();
  const filesOf = (unit: CargoUnit): string[] => {
    const [profile, hash] = placeOf(unit, folder) ?? [];
    if (profile === undefined || hash === undefined) return [];
    const items = profiles.get(profile) ?? indexItems(folder, profile);
    profiles.set(profile, items);
    return (items.get(hash) ?? []).flatMap((item) => filesAt(folder, item));
  };
  return new Map(units.map((unit) => [unit, filesOf(unit)]));
}

export async function copyFiles(files: string[], from: string, to: string): Promise<void> {
  for (const parent of new Set(files.map(dirname))) makeFolder(join(to, parent));
  for (const file of files)
    await copyFile(join(from, file), join(to, file), constants.COPYFILE_FICLONE);
}

/** The files of units that were compiled together, and the folder that holds them. */
interface UnitFiles {
  folder: string;
  files: string[];
  /**
   * The digest of each file, if the files come from our cache of compiled dependencies. The copies
   * are then checked against these digests, and the originals' modification times are ignored.
   */
  digests?: Record<string, Digest>;
}

async function matchesOriginal(path: string, file: string, from: UnitFiles): Promise<boolean> {
  const original = from.digests?.[file] ?? (await digestFile(join(from.folder, file)));
  return (
    statOf(path)?.size === original.size && (await digestFile(path)).sha256 === original.sha256
  );
}

/**
 * Copies those files of `from` that `folder` lacks. If `folder` already has one of the files with
 * different content, nothing is copied, so that the results of two compilations are not mixed.
 */
export async function copyUnits(
  from: UnitFiles,
  folder: string,
): Promise<'copied' | 'unneeded' | 'damaged'> {
  const lacking = new Set(from.files.filter((file) => !statOf(join(folder, file))));
  if (lacking.size === 0) return 'unneeded';
  for (const file of from.files) {
    if (!lacking.has(file) && !(await matchesOriginal(join(folder, file), file, from)))
      return 'unneeded';
  }
  await sweepTemporaries(folder);
  return withScratch(folder, async (stage) => {
    await copyFiles([...lacking], from.folder, stage);
    // All cached files get the same time, since cargo compiles a crate again if its dependency is
    // newer.
    const now = Math.floor(Date.now() / 1000);
    for (const file of lacking) {
      if (from.digests && !(await matchesOriginal(join(stage, file), file, from))) return 'damaged';
      const time = from.digests ? now : (statOf(join(from.folder, file))?.mtimeMs ?? 0) / 1000;
      await utimes(join(stage, file), time, time);
    }
    // Fingerprints are moved last, so that a killed run leaves no incomplete unit that looks fresh.
    const rank = (file: string): number => Number(/\/\.?fingerprint\//.test(file));
    for (const file of [...lacking].sort((a, b) => rank(a) - rank(b))) {
      makeFolder(dirname(join(folder, file)));
      await renamePatiently(join(stage, file), join(folder, file));
    }
    return 'copied';
  });
}
