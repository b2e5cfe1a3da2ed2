import { join, resolve } from 'node:path';
import type { Environment } from './context';
import { isFile } from './read';
import { type Platform, platform } from './platform';

/**
 * Copies an environment. Windows ignores the case of variable names, so there the copy has them in
 * upper case, and `env.PATH` also finds a variable that was spelt `Path`.
 */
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

/** Returns every file on `PATH` with this program's name, in search order. */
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

/** Converts a size such as `500MB` or `2GiB` to bytes. Returns null if the text is not a size. */
export function parseSize(text: string): number | null {
  const [, count, prefix = '', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return count === undefined ? null : Number(count) * (binary ? 1024 : 1000) ** power;
}
