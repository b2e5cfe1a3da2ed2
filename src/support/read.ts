// Reading that takes absence for an answer. Synchronous, as the warm path cannot afford threads.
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
import { shortHash } from './hash';

function orNull<T>(read: () => T): T | null {
  try {
    return read();
  } catch (error) {
    if (isMissing(error) || hasCode(error, 'EISDIR', 'ELOOP')) return null;
    throw error;
  }
}

/** Null also for what cannot be looked at, such as a `PATH` folder of another user. */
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

/** Changes whenever the file is written or replaced. */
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

/** The path without symlinks, or as it is when it does not exist. */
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

/** Tells dylibs apart cheaply: a linker's build id is in these first bytes. */
export function startsAlike(a: string, b: string): boolean {
  try {
    return isFile(a) && isFile(b) && readStart(a).equals(readStart(b));
  } catch (error) {
    // Another command has just removed one.
    if (isMissing(error)) return false;
    throw error;
  }
}

/** The content of a JSON file. Null when the file is missing, is not JSON or does not fit `schema`. */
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

/** A JSON object that we wrote; null when it is gone or damaged. */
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
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** A `target` beside a manifest is cargo's. Any other may be a module. */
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

/** Changes whenever the content of one of these files does. */
export function contentSignature(files: string[]): string {
  return shortHash(
    ...files.map((file) => (isFile(file) ? shortHash(file, readFileSync(file, 'latin1')) : '')),
  );
}
