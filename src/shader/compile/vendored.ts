// We compile Rust's `core` library in a folder outside the project, where cargo does not see the
// project's config. But a project that uses `cargo vendor` may have the standard library's
// dependencies only among its vendored crates. This file passes the project's source replacements
// on to that cargo.
import { join, resolve } from 'node:path';
import type { Backend } from '../../backend/find';
import { minorOf } from '../../model/compiler';
import { cargoConfigsAt } from '../../project/cargo-config';
import { tableAt } from '../../project/toml';
import type { Context } from '../../support/context';
import { type RgpuError, diagnosed } from '../../support/errors';
import { UNSTABLE_CONFIG_FLAG, isWithin } from '../../toolchain/features';
import { runThis, shown } from '../../diagnose/advice';

const FOLDER_KEYS = ['directory', 'local-registry'];

export interface ProjectSources {
  /** The `--config` arguments for cargo. There are none when the project replaces no source. */
  args: string[];
  /** Where `cargo vendor` has put the crates. */
  folder: string | null;
}

/**
 * Turns the `[source]` tables of the project's config files into `--config` arguments. Config files
 * that cargo reads from any folder, such as the one in CARGO_HOME, are skipped.
 */
export function projectSources({ project, toolchain }: Backend, context: Context): ProjectSources {
  const dir = project?.packages[0]?.dir;
  const everywhere = cargoConfigsAt(resolve(context.home, '/'), context).map(({ path }) => path);
  const configs = dir === undefined ? [] : cargoConfigsAt(dir, context);
  const sources: ProjectSources = { args: [], folder: null };
  // The nearest config file must win, and cargo lets the last `--config` win.
  for (const config of configs.filter(({ path }) => !everywhere.includes(path)).reverse()) {
    for (const [name, table] of Object.entries(tableAt(config.toml, 'source'))) {
      for (const [key, given] of Object.entries(tableAt(table))) {
        if (typeof given !== 'string') continue;
        const value = FOLDER_KEYS.includes(key) ? resolve(config.dir, given) : given;
        if (key === 'directory') sources.folder = value;
        const [source, field, text] = [name, key, value].map((it) => JSON.stringify(it));
        sources.args.push('--config', `source.${source}.${field}=${text}`);
      }
    }
  }
  if (sources.args.length > 0 && isWithin(minorOf(toolchain.compiler), UNSTABLE_CONFIG_FLAG))
    sources.args.push('-Zunstable-options');
  return sources;
}

export function lacksCrates(lines: string[]): boolean {
  return lines.some((line) =>
    /^error: (no matching package|failed to (select|get|load|download))/.test(line),
  );
}

export function notVendored(folder: string, backend: Backend, context: Context): RgpuError {
  const { project, toolchain } = backend;
  const crate = project?.packages[0]?.dir ?? context.cwd;
  const library = join(toolchain.sysroot, 'lib', 'rustlib', 'src', 'rust', 'library', 'Cargo.toml');
  // The standard library's Cargo.toml files use unstable features, so the suggested command goes
  // through `rgpu-toolchain exec`, which runs the cargo of the nightly that they belong to.
  const command = runThis([
    ...['rgpu-toolchain', 'exec', shown(crate, context), '--', 'cargo', 'vendor'],
    ...['--manifest-path', shown(join(crate, 'Cargo.toml'), context)],
    ...['--sync', library, shown(folder, context)],
  ]);
  const message = `${shown(folder, context)} lacks the crates that the standard library depends on`;
  return diagnosed('core-not-vendored', message, `with the network, ${command}`);
}
