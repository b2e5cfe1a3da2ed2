// Manages a file that rgpu-toolchain puts in another program's folder, such as a backend in a
// toolchain's sysroot. We may replace or delete only a file that we made ("ours"), and its name
// cannot prove that. So we keep a marker, a small JSON file nearby, which lists a fingerprint of
// each file that we have put at that path. A fingerprint is a file's SHA-256 or a symlink's target.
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

/** A file's size and SHA-256, its SHA-256 alone, or the text `link to TARGET` for a symlink. */
type Fingerprint = Digest | string;

const DIGEST = v.object({ size: v.number(), sha256: v.string() });

/** The fields of every marker. A marker with more fields spreads these into its own schema. */
export const MARKER_FIELDS = {
  format: v.literal(MARKER_FORMAT),
  /**
   * The digest of the file that we last put at the path. It is null for a symlink, and while the
   * file is being replaced.
   */
  holds: v.nullish(DIGEST, null),
  /** The fingerprints of the files that we have put at the path, or were about to. */
  ours: v.array(v.union([DIGEST, v.string()])),
};
const MARKER = v.object(MARKER_FIELDS);

type Marker = v.InferOutput<typeof MARKER>;

/** Returns the file's marker, or null if that is missing, damaged or of another format. */
export function readMarker({ markerPath }: OwnedFile): Marker | null {
  return readJson(markerPath, MARKER);
}

/** Whether a later release of rgpu-toolchain wrote the marker, in a format that we cannot read. */
export function hasNewerMarker({ markerPath }: OwnedFile): boolean {
  return (readJson(markerPath, v.object({ format: v.number() }))?.format ?? 0) > MARKER_FORMAT;
}

/** Whether anything has this path. Unlike `statOf`, this also sees a dangling symlink. */
export function isOccupied(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

/** Whether the path is a regular file. A symlink is not, even if it leads to one. */
export function isRegularFile(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
}

/** Returns the fingerprint of the file or symlink at `path`, or null if there is neither. */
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

/** Whether we made the file that is at the path. A user's symlink to a file of ours is not ours. */
export async function isOurs(file: OwnedFile): Promise<boolean> {
  const size = statOf(file.path)?.size;
  // The file may be large, so it is hashed only if a fingerprint in the marker could fit its size.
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
  /**
   * Turns `holds` and `ours` into the fields to write to the marker, for a caller that adds or
   * changes fields. `format` is always written too.
   */
  markerFields?: (fields: Omit<Marker, 'format'>) => object;
  /** Set this if the existing file is someone else's. It is moved to this path, not replaced. */
  moveAsideTo?: string;
  /** Runs just before the new file is renamed from its temporary path to its final one. */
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
    // We hash the new file itself, and do not rely on a digest from the caller. If it is a copy,
    // the file that it was copied from may have changed since the caller hashed that.
    const produced = await fingerprintOf(temporary);
    holds = typeof produced === 'string' ? null : produced;
    const all = [...history, present, produced].filter((it) => it !== null);
    ours = [...new Map(all.map((it) => [fingerprintText(it), it])).values()];
    // The file and the marker cannot change in one step. The marker is written first, listing both
    // the old and the new file, so that we still recognise our file if this process is killed.
    await writeMarker({ holds: null, ours });
    if (moveAsideTo !== undefined) await renamePatiently(file.path, moveAsideTo);
    await beforeRename?.();
  });
  await writeMarker({ holds, ours });
}
