// An output folder is where a build writes a shader crate's SPIR-V modules. Older releases of
// rgpu-toolchain keep a note for each: a JSON file in the cache that says which crate wrote which
// modules there. This release keeps that record in the output folder itself, so it only reads and
// removes such notes, and never writes one.
import * as v from 'valibot';
import { shortHash } from '../support/hash';
import { isFolder, readJson } from '../support/read';
import { area, listArea } from './layout';

const CachedOwner = v.object({
  package: v.string(),
  /** The absolute path of the crate's `Cargo.toml`. */
  manifestPath: v.string(),
  /**
   * Tells apart the builds of one crate. It is the target, a space, and the path of the JSON file
   * that lists the build's modules, relative to the output folder.
   */
  variant: v.string(),
  /** The `shortHash` of each module's bytes read as Latin-1, by file name. */
  files: v.record(v.string(), v.string()),
});
export type CachedOwner = v.InferOutput<typeof CachedOwner>;

const OwnersNote = v.object({
  format: v.literal(1),
  folder: v.string(),
  claims: v.array(CachedOwner),
});

/** The crates that the note for the output folder `folder` lists. The path has no symlinks. */
export function outputOwners(home: string, folder: string): CachedOwner[] {
  const note = readJson(area(home, 'outputs', `${shortHash(folder)}.json`), OwnersNote);
  return note?.folder === folder ? note.claims : [];
}

/** The paths of the notes that are damaged, or whose output folder no longer exists. */
export function ownersOfLostFolders(home: string): string[] {
  return listArea(home, 'outputs')
    .map((name) => area(home, 'outputs', name))
    .filter((path) => {
      const note = readJson(path, v.object({ folder: v.string() }));
      return note === null || !isFolder(note.folder);
    });
}
