// Earlier releases noted in the cache which crate wrote which modules into each output folder.
// Each folder now holds its own record, so these notes are only read and pruned.
import * as v from 'valibot';
import { shortHash } from '../support/hash';
import { isFolder, readJson } from '../support/read';
import { area, listArea } from './layout';

const CachedOwner = v.object({
  package: v.string(),
  /** The absolute path of the crate's `Cargo.toml`. */
  manifestPath: v.string(),
  /** The target, a space, and the path of the shader manifest relative to the output folder. */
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

/** The crates that an earlier release noted for `folder`, a path without symlinks. */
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
