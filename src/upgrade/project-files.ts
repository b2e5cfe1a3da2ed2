// Finds the top folder of a project, and lists the files in it that are the project's own.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ancestorsOf } from '../project/manifests';
import { RgpuError, isDenied } from '../support/errors';
import { isFile, statOf } from '../support/read';

const MAX_FOLDERS = 50_000;
const SKIPPED_FOLDER = /^(\.(?!(cargo|github)$)|node_modules$)/;
/** These mark another repository, a vendored crate and a build folder. */
const FOREIGN_MARKS = ['.git', '.cargo-checksum.json', 'CACHEDIR.TAG'];

export function repositoryOf(dir: string): string | null {
  return ancestorsOf(dir).find((it) => statOf(join(it, '.git'))) ?? null;
}

/** Returns the git repository that holds `dir`, or else the outermost folder with a Cargo.toml. */
export function topFolderOf(dir: string): string {
  const outermost = ancestorsOf(dir).findLast((it) => isFile(join(it, 'Cargo.toml')));
  return repositoryOf(dir) ?? outermost ?? dir;
}

/** Lists the files under `top`, sorted within each folder. Links to folders are not followed. */
export function projectFiles(top: string): string[] {
  const files: string[] = [];
  const folders = [top];
  for (const dir of folders) {
    let entries;
    try {
      entries = readdirSync(dir, { withFileTypes: true });
    } catch (error) {
      if (isDenied(error)) continue;
      throw error;
    }
    const has = (name: string): boolean => entries.some((it) => it.name === name);
    if (dir !== top && FOREIGN_MARKS.some(has)) continue;
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const { name } = entry;
      if (!entry.isDirectory()) files.push(join(dir, name));
      else if (!SKIPPED_FOLDER.test(name) && !(name === 'target' && has('Cargo.toml')))
        folders.push(join(dir, name));
    }
    if (folders.length > MAX_FOLDERS) {
      const message = `${top} has more folders than the limit of ${MAX_FOLDERS}`;
      throw new RgpuError('too-large', message, 'give the project a git repository of its own');
    }
  }
  return files;
}
