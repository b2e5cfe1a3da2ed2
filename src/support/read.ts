// Reading that takes absence for an answer. Synchronous, as the warm path cannot afford threads.
import { type Stats, readFileSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { hasCode, isMissing } from './errors';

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
