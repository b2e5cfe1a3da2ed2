// Finds out which files and environment variables a unit depended on. A unit is one crate that
// cargo compiled, or one run of a build script. cargo's JSON messages do not list these
// dependencies, so they are read from files in cargo's target directory. A result of null means
// that those files were not found, and callers must then assume that the unit may depend on
// anything.
import { basename, dirname, join } from 'node:path';
import * as v from 'valibot';
import { readJson, readText } from '../support/read';
import type { CargoUnit } from './cargo-output';

export interface Dependencies {
  /** Each path is absolute, or relative to the working directory of rustc or the build script. */
  paths: string[];
  variables: string[];
}

/**
 * On Windows, rustc writes some paths in the verbatim form `\\?\C:\…`. The prefix is removed so
 * that they compare equal to the same paths in their ordinary form.
 */
function withoutVerbatimPrefix(path: string): string {
  return path.replace(/^\\\\\?\\UNC\\/, '\\\\').replace(/^\\\\\?\\/, '');
}

/**
 * Parses the dep-info file, a Makefile that rustc writes for `--emit=dep-info`. Each source file
 * has a line `PATH:` of its own there, in which only spaces are escaped. Each environment variable
 * that the crate read has a line `# env-dep:NAME=VALUE`.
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

/**
 * Returns the folder in which rustc wrote a shader crate's files, once for each SPIR-V module.
 * `resultFile` is `NAME.spv.json`, in which Rust-GPU lists the modules' paths. Its own folder is no
 * guide, because cargo reports a copy of it. A single module lies directly in rustc's folder, and
 * modules for separate entry points lie in a subfolder.
 */
function folderOfModules(resultFile: string): string[] {
  const schema = v.object({ module: v.union([v.string(), v.record(v.string(), v.string())]) });
  const module = readJson(resultFile, schema)?.module ?? {};
  if (typeof module === 'string') return [dirname(module)];
  return Object.values(module).map((path) => dirname(dirname(path)));
}

/**
 * Finds and parses the dep-info file of a compiled crate. rustc calls it `CRATE-HASH.d`, with the
 * hash that is in the names of the crate's compiled files, or `CRATE.d` if they have no hash.
 */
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

/**
 * Reads the `rerun-if` directives that a build script printed. The only item in the unit's `files`
 * is the script's `OUT_DIR`, and cargo saves the script's stdout near that folder.
 */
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
