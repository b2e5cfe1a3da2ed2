// Finds out which files and variables one of cargo's units depended on. cargo's messages do not say,
// so this looks beside the unit's outputs. A null means that the answer is not where any known cargo
// keeps it, and callers must then assume the worst.
import { basename, dirname, join } from 'node:path';
import * as v from 'valibot';
import { readJson, readText } from '../support/read';
import type { CargoUnit } from './cargo-output';

export interface Dependencies {
  /** Each path is absolute, or relative to the folder in which the unit was run. */
  paths: string[];
  variables: string[];
}

/** On Windows, rustc writes some paths in the verbatim form `\\?\C:\…`, which equals no other path. */
function withoutVerbatimPrefix(path: string): string {
  return path.replace(/^\\\\\?\\UNC\\/, '\\\\').replace(/^\\\\\?\\/, '');
}

/**
 * Reads the Makefile that rustc writes for `--emit=dep-info`. Each source has a line `PATH:` of its
 * own there, in which only spaces are escaped.
 */
export function parseDepInfo(text: string): Dependencies {
  const lines = text.split(/\r?\n/);
  return {
    paths: lines
      .filter((line) => line.endsWith(':') && !/(?<!\\) /.test(line))
      .map((line) => withoutVerbatimPrefix(line.slice(0, -1).replaceAll('\\ ', ' '))),
    variables: lines.flatMap((line) => /^# env-dep:([^=]+)/.exec(line)?.[1] ?? []),
  };
}

/** cargo reports a copy of a shader's `NAME.spv.json`, whose modules show where rustc wrote the original. */
function folderOfModules(resultFile: string): string[] {
  const schema = v.object({ module: v.union([v.string(), v.record(v.string(), v.string())]) });
  const module = readJson(resultFile, schema)?.module ?? {};
  if (typeof module === 'string') return [dirname(module)];
  return Object.values(module).map((path) => dirname(dirname(path)));
}

/** rustc names the dep-info after the crate, with the same hash as its other outputs if they have one. */
export function readDepInfo({ target, files }: CargoUnit): Dependencies | null {
  const crate = target?.name.replaceAll('-', '_');
  for (const file of files) {
    const [hash] = [file, dirname(file)].flatMap(
      (it) => /-[0-9a-f]{16}(?=\.|$)/.exec(basename(it)) ?? [],
    );
    const folders = file.endsWith('.spv.json') ? folderOfModules(file) : [dirname(file)];
    for (const folder of folders.slice(0, 1)) {
      const text = readText(join(folder, `${crate}${hash ?? ''}.d`));
      const found = text === null ? null : parseDepInfo(text);
      if (found?.paths.length) return found;
    }
  }
  return null;
}

/** Reads the `rerun-if` directives of a build script's run, whose only file is its `OUT_DIR`. */
export function readScriptOutput({ files: [outDir = ''] }: CargoUnit): Dependencies | null {
  const run = dirname(outDir);
  const output = readText(join(run, 'output')) ?? readText(join(run, 'run', 'stdout'));
  if (output === null) return null;
  const valuesOf = (directive: RegExp): string[] =>
    output.split('\n').flatMap((line) => directive.exec(line.trim())?.[1] ?? []);
  return {
    paths: valuesOf(/^cargo::?rerun-if-changed=([^]*)/).map(withoutVerbatimPrefix),
    variables: valuesOf(/^cargo::?rerun-if-env-changed=([^]*)/),
  };
}
