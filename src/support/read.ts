// Reads files and folders, and returns null or an empty list for those that are missing. All of it
// is synchronous, because starting Node's thread pool would slow down commands that only look in
// the cache, such as `rgpu-toolchain which`.
import {
  type Stats,
  closeSync,
  openSync,
  readFileSync,
  readSync,
  readdirSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import * as v from 'valibot';
import { RgpuError, hasCode, isMissing } from './errors';

function orNull<T>(read: () => T): T | null {
  try {
    return read();
  } catch (error) {
    if (isMissing(error) || hasCode(error, 'EISDIR', 'ELOOP')) return null;
    throw error;
  }
}

/**
 * Returns a path's metadata. The result is null if the path is missing, and also if it cannot be
 * examined, as when `PATH` lists a folder of another user.
 */
export function statOf(path: string): Stats | null {
  try {
    return statSync(path, { throwIfNoEntry: false }) ?? null;
  } catch {
    return null;
  }
}

export function isFile(path: string): boolean {
  return statOf(path)?.isFile() ?? false;
}

export function isFolder(path: string): boolean {
  return statOf(path)?.isDirectory() ?? false;
}

/** Returns a text that changes whenever the file is written or replaced. */
export function fileStamp(path: string): string {
  const stats = statOf(path);
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : 'absent';
}

export function listFolder(path: string): string[] {
  return orNull(() => readdirSync(path).sort()) ?? [];
}

export function readText(path: string): string | null {
  return orNull(() => readFileSync(path, 'utf8'));
}

/** Returns the path with its links resolved, or unchanged if it does not exist. */
export function realPath(path: string): string {
  return orNull(() => realpathSync.native(path)) ?? path;
}

const SAMPLE_BYTES = 16384;

function readStart(path: string): Buffer {
  const buffer = Buffer.allocUnsafe(SAMPLE_BYTES);
  const file = openSync(path, 'r');
  try {
    return buffer.subarray(0, readSync(file, buffer));
  } finally {
    closeSync(file);
  }
}

/**
 * Whether two files exist and start with the same bytes. This is a cheap way to compare dylibs,
 * because the linker puts a unique build id near the start of each.
 */
export function startsAlike(a: string, b: string): boolean {
  try {
    return isFile(a) && isFile(b) && readStart(a).equals(readStart(b));
  } catch (error) {
    // Another process removed one of the files between the check and the read.
    if (isMissing(error)) return false;
    throw error;
  }
}

/**
 * Returns the content of a JSON file, or null if the file is missing, is not JSON or does not fit
 * `schema`.
 */
export function readJson<S extends v.GenericSchema>(
  path: string,
  schema: S,
): v.InferOutput<S> | null {
  const text = readText(path);
  return text === null ? null : parseJson(text, schema);
}

/** The value that `text` holds. Null when the text is not JSON or does not fit `schema`. */
export function parseJson<S extends v.GenericSchema>(
  text: string,
  schema: S,
): v.InferOutput<S> | null {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return null;
  }
  const result = v.safeParse(schema, value);
  return result.success ? result.output : null;
}

/** Returns the JSON object in a file, or null if the file is missing or holds anything else. */
export function readRecord(path: string): Record<string, unknown> | null {
  return parseRecord(readText(path) ?? '');
}

export function parseRecord(json: string): Record<string, unknown> | null {
  try {
    const value: unknown = JSON.parse(json);
    return isRecord(value) ? value : null;
  } catch {
    return null;
  }
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

const MAX_FILES = 20_000;
const MAX_DEPTH = 32;
const NO_SOURCES = /^(\.|node_modules$)|~$/;

export function isInside(path: string, folder: string): boolean {
  // A build asks this of every source file, and `relative` is slow, so the plain case comes first.
  if (isAbsolute(folder) && path.startsWith(folder + sep) && !path.includes('..')) return true;
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/**
 * Whether the entry `name` of `folder` may be or contain source files. Hidden entries, editors'
 * backups and node_modules do not. `target` is taken for cargo's build output if it is beside a
 * Cargo.toml or contains a CACHEDIR.TAG. Any other `target` may be a Rust module.
 */
function holdsSources(folder: string, name: string): boolean {
  const isCargos = (): boolean =>
    isFile(join(folder, 'Cargo.toml')) || isFile(join(folder, name, 'CACHEDIR.TAG'));
  return name === 'target' ? !isCargos() : !NO_SOURCES.test(name);
}

/** The files at or under `path`, without hidden ones, editors' backups and build output. */
export function filesUnder(path: string, found: string[] = [], depth = 0): string[] {
  if (!statOf(path)?.isDirectory()) {
    found.push(path);
  } else if (depth < MAX_DEPTH) {
    for (const name of listFolder(path))
      if (holdsSources(path, name)) filesUnder(join(path, name), found, depth + 1);
  }
  if (found.length <= MAX_FILES) return found;
  throw new RgpuError(
    'too-large',
    `more than ${MAX_FILES} files would have to be watched near ${path}`,
    'name narrower paths',
  );
}
