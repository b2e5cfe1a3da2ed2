import { join, resolve } from 'node:path';
import type { Environment } from './context';
import { isFile } from './read';
import { type Platform, platform } from './platform';

/** A plain copy, whose names are upper case where the system ignores case (`Path` on Windows). */
export function copyEnvironment(env: Environment, on: Platform = platform): Environment {
  if (on.caseSensitiveEnvironment) return { ...env };
  return Object.fromEntries(Object.entries(env).map(([key, value]) => [key.toUpperCase(), value]));
}

export function prependPath(
  folder: string,
  list: string | undefined,
  on: Platform = platform,
): string {
  const others = (list ?? '').split(on.pathDelimiter).filter((it) => it !== '' && it !== folder);
  return [folder, ...others].join(on.pathDelimiter);
}

/** Every match on `PATH`, in order. */
export function findPrograms(name: string, env: Environment): string[] {
  const file = name.endsWith(platform.exeSuffix) ? name : name + platform.exeSuffix;
  return (env.PATH ?? '')
    .split(platform.pathDelimiter)
    .filter((folder) => folder !== '')
    .map((folder) => resolve(join(folder, file)))
    .filter(isFile);
}

export function findProgram(name: string, env: Environment): string | null {
  return findPrograms(name, env)[0] ?? null;
}

export function isSwitchedOn(value: string | undefined): boolean {
  return ['1', 'true', 'yes', 'on'].includes(value?.toLowerCase() ?? '');
}

/** Reads a size such as `500MB` or `2GiB` as bytes. */
export function parseSize(text: string): number | null {
  const [, count, prefix = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return count === undefined ? null : Number(count) * (binary ? 1024 : 1000) ** power;
}
