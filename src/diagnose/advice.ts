// Helpers that word a remedy so that the user can follow it to the letter: commands are quoted for
// the shell, TOML is ready to paste, and paths work from the current folder.
import { relative } from 'node:path';
import { withoutCredentials } from '../model/source';
import { dependencyTables } from '../project/dependency';
import { type Table, tableAt } from '../project/toml';
import type { Context } from '../support/context';
import { platform } from '../support/platform';
import { isInside } from '../support/read';
import type { ShaderUnderCheck, Use } from './shader-under-check';

export const BUILD_SETTINGS = 'package.metadata.rust-gpu.build';

/** Returns a path for use in a message: relative if it is inside the current folder. */
export function shown(path: string, { cwd }: Context): string {
  return isInside(path, cwd) ? relative(cwd, path) || '.' : path;
}

export function runThis(words: string[]): string {
  return `run \`${words.map(platform.quoteWord).join(' ')}\``;
}

/** Joins the steps of a remedy, one on each line. */
export function inTurn(steps: string[]): string {
  return steps.join('\nthen ');
}

function tomlKey(key: string): string {
  if (/^[\w-]+$/.test(key)) return key;
  return /['\p{Cc}]/u.test(key) ? JSON.stringify(key) : `'${key}'`;
}

/** Formats a value as inline TOML. A table with only a `version` becomes that version's string. */
function tomlValue(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(tomlValue).join(', ')}]`;
  if (typeof value !== 'object') return withoutCredentials(JSON.stringify(value));
  const fields = Object.entries(value ?? {}).filter(([, it]) => it !== undefined);
  if (fields.length === 1 && fields[0]?.[0] === 'version') return tomlValue(fields[0][1]);
  return `{ ${fields.map(([key, it]) => `${tomlKey(key)} = ${tomlValue(it)}`).join(', ')} }`;
}

/** Returns an instruction that tells the user to set `values` in one table of a Cargo.toml. */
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

/**
 * Returns an instruction that shows the user a dependency's Cargo.toml entry with `change` applied.
 *
 * For an entry with `workspace = true`, the instruction spells out the whole entry in the package
 * that uses it. We do not advise changing `[workspace.dependencies]`, because that could also
 * affect the crates that run on the CPU.
 */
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
  const declared = fieldsOf(table?.entries[key]);
  const shared = tableAt(workspace.manifests.rootOf(user).toml, 'workspace', 'dependencies');
  const entry = {
    ...(declared.workspace ? fieldsOf(shared[key]) : declared),
    ...(origin.kind === 'path' && { path: relative(user.dir, origin.dir).replaceAll('\\', '/') }),
    ...(change.version && { version: change.version }),
    default_features: undefined,
    'default-features': defaultFeatures ? undefined : false,
    features: features.length > 0 ? [...new Set(features)] : undefined,
    optional: optional || undefined,
  };
  return setThis(user.path, dependencyTable(target), { [key]: entry }, context);
}
