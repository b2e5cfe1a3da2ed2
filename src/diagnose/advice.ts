// Words a remedy so that it can be followed to the letter, from the folder where the user stands.
import { relative } from 'node:path';
import { withoutCredentials } from '../model/source';
import { dependencyTables } from '../project/dependency';
import { type Table, tableAt } from '../project/toml';
import type { Context } from '../support/context';
import { platform } from '../support/platform';
import { isInside } from '../support/read';
import type { ShaderUnderCheck, Use } from './shader-under-check';

export const BUILD_SETTINGS = 'package.metadata.rust-gpu.build';

export function shown(path: string, { cwd }: Context): string {
  return isInside(path, cwd) ? relative(cwd, path) || '.' : path;
}

export function runThis(words: string[]): string {
  return `run \`${words.map(platform.quoteWord).join(' ')}\``;
}

export function inTurn(steps: string[]): string {
  return steps.join('\nthen ');
}

function tomlKey(key: string): string {
  if (/^[\w-]+$/.test(key)) return key;
  return /['\p{Cc}]/u.test(key) ? JSON.stringify(key) : `'${key}'`;
}

function tomlValue(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(tomlValue).join(', ')}]`;
  if (typeof value !== 'object') return withoutCredentials(JSON.stringify(value));
  const fields = Object.entries(value ?? {}).filter(([, it]) => it !== undefined);
  if (fields.length === 1 && fields[0]?.[0] === 'version') return tomlValue(fields[0][1]);
  return `{ ${fields.map(([key, it]) => `${tomlKey(key)} = ${tomlValue(it)}`).join(', ')} }`;
}

export function setThis(manifest: string, table: string, values: Table, context: Context): string {
  const lines = Object.entries(values).map(([key, it]) => `\n  ${tomlKey(key)} = ${tomlValue(it)}`);
  return `set this under [${table}] in ${shown(manifest, context)}:${lines.join('')}`;
}

export function dependencyTable(target: string | null): string {
  return target === null ? 'dependencies' : `target.${tomlKey(target)}.dependencies`;
}

function fieldsOf(entry: unknown): Table {
  return typeof entry === 'string' ? { version: entry } : tableAt(entry);
}

/** An inherited entry is spelled out in its package, since the host may share the workspace's. */
export function changeDependency(
  { user, dependency }: Use,
  change: { version?: string; defaultFeatures?: boolean; features?: string[] },
  { workspace, context }: ShaderUnderCheck,
): string {
  const { key, target, origin, optional } = dependency;
  const { defaultFeatures, features } = { ...dependency, ...change };
  const table = dependencyTables(user.toml).find(
    (it) => it.kind === 'normal' && it.target === target,
  );
  const own = fieldsOf(table?.entries[key]);
  const shared = tableAt(workspace.manifests.rootOf(user).toml, 'workspace', 'dependencies');
  const entry = {
    ...(own.workspace ? fieldsOf(shared[key]) : own),
    ...(origin.kind === 'path' && { path: relative(user.dir, origin.dir).replaceAll('\\', '/') }),
    ...(change.version && { version: change.version }),
    default_features: undefined,
    'default-features': defaultFeatures ? undefined : false,
    features: features.length > 0 ? [...new Set(features)] : undefined,
    optional: optional || undefined,
  };
  return setThis(user.path, dependencyTable(target), { [key]: entry }, context);
}
