// Reads and writes the shader manifest, `manifest.json`, in cargo-gpu's format. It is a JSON array
// with a row (an object) for each entry point, which gives the path of the compiled module relative
// to its crate. Several crates may share a manifest, so a build keeps the rows of the others.
import { basename, dirname, join, relative, resolve } from 'node:path';
import * as v from 'valibot';
import {
  isFile,
  isFolder,
  listFolder,
  parseJson,
  readText,
  realPath,
  statOf,
} from '../../support/read';
import type { Compilation } from './modules';
import { compareBytes } from './record';

const MAX_MANIFEST_BYTES = 64e6;
/** `isOnlyCrateWithPath` searches for other crates from at most this many folders above a crate. */
const MAX_SEARCH_DEPTH = 2;

/** Unknown fields are kept, because the row may be another tool's. */
const ManifestRow = v.looseObject({ source_path: v.string(), entry_point: v.string() });
export type ManifestRow = v.InferOutput<typeof ManifestRow>;

function manifestText(path: string): string | null {
  const stats = statOf(path);
  return stats?.isFile() && stats.size <= MAX_MANIFEST_BYTES
    ? (readText(path)?.trim() ?? '')
    : null;
}

/**
 * Whether the file looks like a shader manifest, and so may be overwritten. An empty file counts as
 * one, and so does a manifest with git's conflict markers in it.
 */
export function isManifest(path: string): boolean {
  const text = manifestText(path);
  return text !== null && (/^(\[\s*\])?$/.test(text) || /^(\[|<{7})[^]*"source_path"/.test(text));
}

export function readRows(manifest: string): ManifestRow[] {
  const rows = parseJson(manifestText(manifest) ?? '', v.array(v.unknown())) ?? [];
  return rows.filter((row) => v.is(ManifestRow, row));
}

/** The file name of the module that a row points to. */
export function fileOf(row: ManifestRow): string {
  return basename(row.source_path);
}

/**
 * Returns the `source_path` for the module at `path`. If the module is a symlink, the result names
 * the link and not its target.
 */
export function sourcePath(crateDir: string, path: string): string {
  const module = join(realPath(dirname(path)), basename(path));
  return relative(realPath(crateDir), module).replaceAll('\\', '/');
}

export function manifestContent(rows: ManifestRow[]): Buffer {
  const sorted = [...rows].sort(
    (a, b) =>
      compareBytes(a.source_path, b.source_path) || compareBytes(a.entry_point, b.entry_point),
  );
  return Buffer.from(JSON.stringify(sorted, null, 2));
}

function mayBeLibrary(dir: string): boolean {
  const toml = readText(join(dir, 'Cargo.toml'));
  return toml !== null && (isFile(join(dir, 'src', 'lib.rs')) || /^\s*\[?lib\b/m.test(toml));
}

/**
 * Whether `crateDir` is the only library crate from which the relative `path` leads to the same
 * module. For the crate `shaders/sky` and the path `../../out/main.spv`, the answer is false if
 * there is also a library in `shaders/sea`.
 */
function isOnlyCrateWithPath(crateDir: string, path: string): boolean {
  const depth = path.split('/').filter((part) => part === '..').length;
  if (depth > MAX_SEARCH_DEPTH) return false;
  let dirs = [resolve(crateDir, '../'.repeat(depth))];
  for (let level = 0; level < depth; level++)
    dirs = dirs.flatMap((dir) => listFolder(dir).map((it) => join(dir, it))).filter(isFolder);
  return !dirs.some((dir) => dir !== crateDir && mayBeLibrary(dir));
}

/**
 * Guesses whether an earlier build of the crate in `crateDir` wrote `row`, one of the manifest's
 * `rows`. The output folder's `.rgpu-outputs` file normally tells, but it does not name modules
 * that another tool such as cargo-gpu wrote. When in doubt, the row counts as another crate's.
 */
export function looksLikeOwnRow(
  row: ManifestRow,
  rows: ManifestRow[],
  { stem, modules }: Compilation,
  { folder, crateDir }: { folder: string; crateDir: string },
): boolean {
  const isCrateModule = (it: ManifestRow): boolean =>
    [`${stem}.spv`, `${stem}.wgsl`].includes(fileOf(it));
  if (isCrateModule(row)) return true;
  // With --multimodule, a module is named after its entry point. A module that is named after
  // neither this crate nor the row's entry point belongs to another crate.
  if (!fileOf(row).startsWith(`${row.entry_point.replaceAll('::', '-')}.`)) return false;
  // If a row points to a module named after this crate, the crate was last built without
  // --multimodule. Modules named after entry points then come from another crate.
  if (rows.some(isCrateModule)) return false;
  if (row.source_path !== sourcePath(crateDir, join(folder, fileOf(row)))) return false;
  return (
    modules.some(({ entryPoints }) => entryPoints.some(({ name }) => name === row.entry_point)) ||
    isOnlyCrateWithPath(realPath(crateDir), row.source_path)
  );
}
