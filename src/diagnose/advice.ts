// Helpers that word a remedy so that the user can follow it to the letter: commands are quoted for
// the shell, TOML is ready to paste, and paths work from the current folder.
import { relative } from 'node:path';
import { withoutCredentials } from '../model/source';
import {
  type EntryChange,
  type ManifestEdit,
  type WrittenEntry,
  dependencyEdits,
  entryOf,
} from '../project/edit/manifest-edit';
import { formatKey, formatKeys, formatValue } from '../project/edit/toml-format';
import type { Table } from '../project/toml';
import type { Context } from '../support/context';
import { platform } from '../support/platform';
import { isInside } from '../support/read';
import type { ShaderUnderCheck, Use } from './shader-under-check';

export const BUILD_SETTINGS = 'package.metadata.rust-gpu.build';
const NEXT_STEP = '\nthen ';

/** Returns a path for use in a message: relative if it is inside the current folder. */
export function shown(path: string, { cwd }: Context): string {
  return isInside(path, cwd) ? relative(cwd, path) || '.' : path;
}

export function runThis(words: string[]): string {
  return `run \`${words.map(platform.quoteWord).join(' ')}\``;
}

/** Joins the steps of a remedy, one on each line. A step that several crates share comes once. */
export function inTurn(steps: string[]): string {
  return [...new Set(steps.flatMap((it) => it.split(NEXT_STEP)))].filter(Boolean).join(NEXT_STEP);
}

/** Returns an instruction that tells the user to set `values` in one table of a Cargo.toml. */
export function setThis(manifest: string, table: string, values: Table, context: Context): string {
  const lines = Object.entries(values).map(
    ([key, it]) => `\n  ${formatKey(key)} = ${withoutCredentials(formatValue(it))}`,
  );
  return `set this under [${table}] in ${shown(manifest, context)}:${lines.join('')}`;
}

export function makeEdits(edits: ManifestEdit[], context: Context): string {
  return inTurn(
    edits.map(({ path, keys, value }) =>
      setThis(path, formatKeys(keys.slice(0, -1)), { [keys.at(-1) ?? '']: value }, context),
    ),
  );
}

/**
 * Returns instructions that show the user a dependency's Cargo.toml entry with `change` applied. If
 * the package inherits that dependency, the entries in `unaffected` keep their features.
 */
export function changeDependency(
  { user, dependency }: Use,
  change: EntryChange,
  { workspace, context }: ShaderUnderCheck,
  unaffected: WrittenEntry[] = [],
): string {
  const entry = entryOf(user, dependency);
  return makeEdits(dependencyEdits(entry, change, workspace.manifests, unaffected), context);
}
