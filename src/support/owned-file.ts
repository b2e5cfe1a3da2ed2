// A file of ours in someone else's folder, such as a backend in a toolchain's sysroot. We may replace
// or delete only what we made, and the file's name cannot prove that. So a marker, a small JSON file
// nearby, lists the fingerprints of the files that we have put there.
import { lstatSync } from 'node:fs';
import { constants, copyFile, readlink } from 'node:fs/promises';
import { dirname } from 'node:path';
import * as v from 'valibot';
import { type Digest, digestFile } from './hash';
import { readJson, startsAlike, statOf } from './read';
import { renamePatiently, replaceFile, sweepTemporaries, writeAtomically } from './write';

const MARKER_FORMAT = 1;
/** How many earlier fingerprints a marker keeps, in case an older file of ours comes back. */
const HISTORY_LENGTH = 16;

export interface OwnedFile {
  path: string;
  markerPath: string;
}

/** A file that is to be copied, with the digest that it is known to have. */
export interface Original {
  path: string;
  digest: Digest;
}

/** A file's digest, a bare SHA-256, or `link to TARGET` for a symlink. */
type Fingerprint = Digest | string;

const DIGEST = v.object({ size: v.number(), sha256: v.string() });

/** The fields of every marker. A marker with more fields spreads these into its own schema. */
export const MARKER_FIELDS = {
  format: v.literal(MARKER_FORMAT),
  /** The digest of the file that we last put there. Null while it is being replaced. */
  holds: v.nullish(DIGEST, null),
  /** Every file that may be there because of us. */
  ours: v.array(v.union([DIGEST, v.string()])),
};
const MARKER = v.object(MARKER_FIELDS);

type Marker = v.InferOutput<typeof MARKER>;

/** Null when the marker is missing, damaged or of another format. */
export function readMarker({ markerPath }: OwnedFile): Marker | null {
  return readJson(markerPath, MARKER);
}

/** Whether a later release wrote the marker, in a format that this one cannot interpret. */
export function hasNewerMarker({ markerPath }: OwnedFile): boolean {
  return (readJson(markerPath, v.object({ format: v.number() }))?.format ?? 0) > MARKER_FORMAT;
}

/** Whether anything has this path. Unlike `statOf`, this also sees a dangling symlink. */
export function isOccupied(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

/** False for a symlink, even if it leads to a file. */
export function isRegularFile(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}

/** Null when the path has neither a file nor a symlink. */
export async function fingerprintOf(path: string): Promise<Fingerprint | null> {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (stats?.isSymbolicLink()) return `link to ${await readlink(path)}`;
  return stats?.isFile() ? digestFile(path) : null;
}

/** The text by which fingerprints are compared. */
export function fingerprintText(fingerprint: Fingerprint): string {
  return typeof fingerprint === 'string' ? fingerprint : fingerprint.sha256;
}

/** Whether the marker lists this fingerprint. The file itself is not looked at. */
export function markerLists(file: OwnedFile, fingerprint: Fingerprint): boolean {
  const listed = readMarker(file)?.ours.map(fingerprintText) ?? [];
  return listed.includes(fingerprintText(fingerprint));
}

/** Whether we put the present file there. A user's symlink to a file of ours is not ours. */
export async function isOurs(file: OwnedFile): Promise<boolean> {
  const size = statOf(file.path)?.size;
  // A backend is large, so it is not read when its size already rules it out.
  const mayMatch = (it: Fingerprint): boolean => typeof it === 'string' || it.size === size;
  const found = readMarker(file)?.ours.some(mayMatch) ? await fingerprintOf(file.path) : null;
  return found !== null && markerLists(file, found);
}

/**
 * Whether the file is our copy of `original`. This compares only the marker, the size and the first
 * bytes, so that it is quick enough for every run.
 */
export function looksLikeCopyOf(file: OwnedFile, original: Original): boolean {
  return (
    readMarker(file)?.holds?.sha256 === original.digest.sha256 &&
    statOf(file.path)?.size === original.digest.size &&
    startsAlike(file.path, original.path)
  );
}

export interface Replacement {
  /** Makes the new file at a temporary path. */
  produce: (temporary: string) => Promise<void>;
  /** Gives the marker's content besides `format`, where that is not just `holds` and `ours`. */
  markerFields?: (fields: Omit<Marker, 'format'>) => object;
  /** Where to keep the present file, because it is someone else's. */
  moveAsideTo?: string;
  /** Runs just before the new file gets its name. */
  beforeRename?: () => Promise<void>;
}

/** A `Replacement.produce` that copies a file, sharing its blocks where the file system can. */
export function copying(original: string): Replacement['produce'] {
  return (temporary) => copyFile(original, temporary, constants.COPYFILE_FICLONE);
}

/**
 * Writes the file and its marker. Unless `moveAsideTo` is given, the caller has checked that any
 * file already there is ours.
 */
export async function writeOwnedFile(
  file: OwnedFile,
  { produce, markerFields = (fields) => fields, moveAsideTo, beforeRename }: Replacement,
): Promise<void> {
  const writeMarker = (fields: Omit<Marker, 'format'>): Promise<void> =>
    writeAtomically(
      file.markerPath,
      JSON.stringify({ format: MARKER_FORMAT, ...markerFields(fields) }),
    );
  const history = readMarker(file)?.ours.slice(-HISTORY_LENGTH) ?? [];
  const present = moveAsideTo === undefined ? await fingerprintOf(file.path) : null;
  let holds: Digest | null = null;
  let ours = history;
  await sweepTemporaries(dirname(file.path));
  await replaceFile(file.path, async (temporary) => {
    await produce(temporary);
    // The new file is measured, because its original may have changed since the caller read it.
    const produced = await fingerprintOf(temporary);
    holds = typeof produced === 'string' ? null : produced;
    const all = [...history, present, produced].filter((it) => it !== null);
    ours = [...new Map(all.map((it) => [fingerprintText(it), it])).values()];
    // The file and the marker cannot change in one step. The marker first lists both the old and
    // the new file, so that a kill at any point leaves a file that is known to be ours.
    await writeMarker({ holds: null, ours });
    if (moveAsideTo !== undefined) await renamePatiently(file.path, moveAsideTo);
    await beforeRename?.();
  });
  await writeMarker({ holds, ours });
}
