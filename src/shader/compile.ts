// Runs cargo on the shader crate.
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { Core } from '../cache/core';
import { minorOf } from '../model/compiler';
import type { ShaderPackage } from '../project/project';
import type { Installation } from '../report';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { run } from '../support/process';
import { readText } from '../support/read';
import { remove } from '../support/write';
import { cargoOf, parseCargoMessage } from '../toolchain/cargo';
import { needlessWrappers } from './cargo-settings';
import { BUILD_STD, cargoVariables, rustflagsFor, words } from './flags';
import { CARGO_CRATE_TYPE, isWithin } from './generations';
import type { BuildOptions, ShaderSettings } from './options';
import { cargoTargetArguments, targetArgument, writeTargetSpec } from './target';

export type Mode = 'build' | 'check' | 'clippy';

export interface Job {
  mode: Mode;
  shader: ShaderPackage;
  backend: Pick<Installation, 'entry' | 'toolchain'>;
  settings: ShaderSettings;
  /** Null has cargo build `core`. */
  core: Core | null;
  targetFolder: string;
  /** For the shader crate's own rustc, or for clippy. */
  trailing: string[];
}

export interface Compiled {
  /** The backend's `NAME.spv.json`; null when only checking. */
  result: string | null;
  /** The manifests of the packages that live in folders of the user's. */
  manifests: string[];
}

export function rustflagsOf(
  { backend, settings, core }: Pick<Job, 'backend' | 'settings' | 'core'>,
  context: Context,
): string[] {
  const flags = rustflagsFor(
    backend.entry.path,
    minorOf(backend.toolchain.compiler),
    settings,
    context.env,
  );
  return core ? [...flags, `--sysroot=${core.folder}`] : flags;
}

async function cargoArguments(
  job: Job,
  options: BuildOptions,
  context: Context,
): Promise<string[]> {
  const { mode, settings, core } = job;
  const minor = minorOf(job.backend.toolchain.compiler);
  const spec = core
    ? targetArgument(settings.target, minor, core.folder)
    : await writeTargetSpec(settings.target, minor, job.targetFolder);
  const crateType = isWithin(minor, CARGO_CRATE_TYPE) ? ['--crate-type', 'dylib'] : [];
  const rendering = options.colour ? 'json-diagnostic-rendered-ansi' : 'json';
  return [
    ...(mode === 'build' ? ['rustc', ...crateType] : [mode]),
    ...['--lib', '--manifest-path', job.shader.manifestPath],
    `--message-format=${options.onMessage ? rendering : 'json-render-diagnostics'}`,
    `--color=${options.colour ? 'always' : 'never'}`,
    ...(options.quiet ? ['--quiet'] : []),
    ...(settings.release ? ['--release'] : []),
    ...(core ? [] : BUILD_STD),
    ...cargoTargetArguments(spec, minor),
    ...(settings.defaultFeatures ? [] : ['--no-default-features']),
    ...settings.features.map((features) => `--features=${features}`),
    ...words(context.env.RUSTGPU_CARGOFLAGS),
    ...(job.trailing.length > 0 ? ['--', ...job.trailing] : []),
  ];
}

/** cargo remembers rustc's failures for as long as rustc is unchanged, whatever becomes of the backend. */
async function forgetFailedProbes(targetFolder: string): Promise<void> {
  const path = join(targetFolder, '.rustc_info.json');
  if (/"success":\s*false/.test(readText(path) ?? '')) await remove(path);
}

/** `found` fills up as cargo goes, so that a watcher learns of inputs even when this fails. */
export async function compile(
  job: Job,
  found: Compiled,
  options: BuildOptions,
  context: Context,
): Promise<void> {
  const cargo = cargoOf(job.backend.toolchain, context);
  const minor = minorOf(job.backend.toolchain.compiler);
  const env = {
    ...cargo.env,
    ...needlessWrappers(job.shader, context),
    ...cargoVariables(minor, rustflagsOf(job, context), job.targetFolder),
  };
  let firstError: string | undefined;
  const onStdout = (line: string): void => {
    const message = parseCargoMessage(line);
    if (!message) return context.report({ type: 'output', text: line });
    options.onMessage?.(line);
    if (message.manifest_path && message.package_id?.includes('path+file:'))
      found.manifests.push(message.manifest_path);
    found.result = message.filenames?.find((file) => file.endsWith('.spv.json')) ?? found.result;
  };
  const onStderr = (text: string): void => {
    firstError ??= /^error.*/.exec(stripVTControlCharacters(text))?.[0];
    context.report({ type: 'output', text });
  };
  const args = await cargoArguments(job, options, context);
  await forgetFailedProbes(job.targetFolder);
  const { ok } = await run(
    { ...cargo, env, args, cwd: job.shader.dir, onStdout, onStderr },
    context,
  );
  if (ok) return;
  const message = `${job.shader.name} did not compile${firstError ? `\n  ${firstError}` : ''}`;
  throw new RgpuError(
    'compile-failed',
    message,
    "mend the compiler's errors; `rgpu-toolchain doctor` checks the set-up",
  );
}
