// A unit is one thing that cargo compiled or ran: a library, a macro, a build script or its run.
// This finds a unit's files in cargo's folder, and copies them to another. cargo still checks each
// one's fingerprint there, and compiles again what does not fit.
import { constants, readdirSync } from 'node:fs';
import { copyFile, utimes } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { type Digest, digestFile } from '../../support/hash';
import { isFolder, isInside, listFolder, readText, statOf } from '../../support/read';
import { makeFolder, renamePatiently, sweepTemporaries, withScratch } from '../../support/write';
import { type CargoUnit, parseDepInfo } from '../../toolchain/cargo-output';

/** cargo names all of a unit's files, or their folders, with one hash. */
const UNIT_HASH = /(?:^|-)([0-9a-f]{16})(?:\.|$)/;

/** Such as `release`, with the unit's hash. Null for a final artifact, which has none. */
function placeOf({ files: [file] }: CargoUnit, folder: string): [string, string] | null {
  if (file === undefined || !isInside(file, folder)) return null;
  const parts = relative(folder, file).split(sep);
  const below = parts.findIndex((part, index) => index > 0 && ['build', 'deps'].includes(part));
  const hash = parts.slice(below).flatMap((part) => UNIT_HASH.exec(part)?.[1] ?? [])[0];
  return below > 0 && hash ? [parts.slice(0, below).join('/'), hash] : null;
}

/** Equal for builds that used the same units. */
export function unitNames(units: CargoUnit[], folder: string): string[] {
  return units.flatMap((unit) => placeOf(unit, folder)?.join('/') ?? []).sort();
}

function filesAt(folder: string, item: string): string[] {
  if (!isFolder(join(folder, item))) return [item];
  return readdirSync(join(folder, item)).flatMap((name) => filesAt(folder, `${item}/${name}`));
}

/** By hash. Newer cargos put a unit in `build/PACKAGE/HASH`. */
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

/** Each unit's files, from `folder` and with forward slashes. */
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

/** Whether rustc or a build script read files outside the package and the `known` folders. */
export function readsElsewhere(
  { packageDir }: CargoUnit,
  files: string[],
  folder: string,
  known: string[],
): boolean {
  const inputsIn = (file: string): string[] => {
    const text = (): string => readText(join(folder, file)) ?? '';
    if (file.endsWith('.d')) return parseDepInfo(text());
    if (!['output', 'stdout'].includes(basename(file))) return [];
    return text().match(/(?<=^cargo::?rerun-if-changed=).*/gm) ?? [];
  };
  const places = [folder, packageDir, ...known];
  return [...new Set(files.flatMap(inputsIn))].some(
    (path) => !places.some((place) => isInside(resolve(packageDir, path), place)),
  );
}

export async function copyFiles(files: string[], from: string, to: string): Promise<void> {
  for (const parent of new Set(files.map(dirname))) makeFolder(join(to, parent));
  for (const file of files)
    await copyFile(join(from, file), join(to, file), constants.COPYFILE_FICLONE);
}

/** Units that fit each other, and where they lie. */
export interface UnitOffer {
  folder: string;
  files: string[];
  /** Given for a cached set, whose copies are checked, and whose file times mean nothing. */
  digests?: Record<string, Digest>;
}

async function isAsOffered(path: string, file: string, offer: UnitOffer): Promise<boolean> {
  const offered = offer.digests?.[file] ?? (await digestFile(join(offer.folder, file)));
  return statOf(path)?.size === offered.size && (await digestFile(path)).sha256 === offered.sha256;
}

/** Adds the files that `folder` lacks, unless it holds other versions of the rest. */
export async function supplyUnits(
  offer: UnitOffer,
  folder: string,
): Promise<'supplied' | 'unwanted' | 'damaged'> {
  const lacking = new Set(offer.files.filter((file) => !statOf(join(folder, file))));
  if (lacking.size === 0) return 'unwanted';
  for (const file of offer.files) {
    if (!lacking.has(file) && !(await isAsOffered(join(folder, file), file, offer)))
      return 'unwanted';
  }
  await sweepTemporaries(folder);
  return withScratch(folder, async (stage) => {
    await copyFiles([...lacking], offer.folder, stage);
    // One time for all, since cargo compiles a crate again if its dependency is newer.
    const now = Math.floor(Date.now() / 1000);
    for (const file of lacking) {
      if (offer.digests && !(await isAsOffered(join(stage, file), file, offer))) return 'damaged';
      const time = offer.digests ? now : (statOf(join(offer.folder, file))?.mtimeMs ?? 0) / 1000;
      await utimes(join(stage, file), time, time);
    }
    // Fingerprints last, so that a run that is killed leaves no half unit that looks fresh.
    const rank = (file: string): number => Number(/\/\.?fingerprint\//.test(file));
    for (const file of [...lacking].sort((a, b) => rank(a) - rank(b))) {
      makeFolder(dirname(join(folder, file)));
      await renamePatiently(join(stage, file), join(folder, file));
    }
    return 'supplied';
  });
}
