// The settings that let another program use the backend and its toolchain.
import type { Core } from '../cache/core';
import { minorOf } from '../model/compiler';
import { checkInstallOptions } from '../options';
import { type InstalledReport, reportInstallation } from '../report';
import { shareBackend } from '../share';
import { chooseSource } from '../source/choose';
import { type Context, warn } from '../support/context';
import { toRgpuError } from '../support/errors';
import { hasComponent } from '../toolchain/components';
import { selectToolchain } from '../toolchain/environment';
import { type LeasedBackend, leaseBackend } from '../use-backend';
import { rustflagsOf } from './compile';
import { ensureCore, findCoreFor } from './core';
import { RUSTFLAGS_SEPARATOR } from './flags';
import { UNSTABLE_TARGET_SPECS, isWithin } from './generations';
import type { BuildOptions, ShaderSettings } from './options';
import { mergeSettings } from './settings';
import { targetArgument } from './target';

export interface EnvironmentReport extends InstalledReport {
  variables: Record<string, string>;
  /** What plain rustc needs to compile for SPIR-V; null when there is no `core` to compile against. */
  rustflags: string[] | null;
}

/** Unless a target is asked for, the backend and toolchain are worth having without a `core`. */
async function coreIfPossible(
  backend: LeasedBackend,
  settings: ShaderSettings,
  options: BuildOptions,
  context: Context,
): Promise<Core | null> {
  const project = backend.reading?.project;
  if (options.target !== undefined) return ensureCore(backend, settings, project, context);
  if (!hasComponent(backend.toolchain.sysroot, 'rust-src'))
    return findCoreFor(backend, settings, project, context);
  return ensureCore(backend, settings, project, context).catch((cause) => {
    const error = toRgpuError(cause);
    if (error.code === 'cancelled') throw error;
    warn(context, `leaving out the flags for SPIR-V: ${error.message.split('\n')[0]}`);
    return null;
  });
}

async function describe(
  backend: LeasedBackend,
  options: BuildOptions,
  context: Context,
): Promise<EnvironmentReport> {
  const packages = backend.reading?.project.packages ?? [];
  const settings = mergeSettings(options, packages.length === 1 ? packages[0] : undefined, context);
  const core = await coreIfPossible(backend, settings, options, context);
  const variables = {
    RGPU_BACKEND: backend.entry.path,
    ...selectToolchain(backend.toolchain, context.env),
  };
  const report = { ...reportInstallation(backend), variables, rustflags: null };
  if (!core) return report;

  const minor = minorOf(backend.toolchain.compiler);
  const target = targetArgument(settings.target, minor, core.folder);
  const isSpecUnstable = isWithin(minor, UNSTABLE_TARGET_SPECS);
  const forCargo = rustflagsOf({ backend, settings, core }, context);
  const rustflags = [
    ...forCargo,
    ...(isSpecUnstable ? ['-Zunstable-options'] : []),
    `--target=${target}`,
  ];
  Object.assign(variables, {
    RGPU_TARGET: target,
    RGPU_RUSTFLAGS: rustflags.join(' '),
    RGPU_ENCODED_RUSTFLAGS: rustflags.join(RUSTFLAGS_SEPARATOR),
  });
  // Only on request, since these turn every cargo build into a shader build.
  if (options.target !== undefined) {
    Object.assign(variables, {
      CARGO_BUILD_TARGET: target,
      CARGO_ENCODED_RUSTFLAGS: forCargo.join(RUSTFLAGS_SEPARATOR),
      ...(isSpecUnstable && { CARGO_UNSTABLE_JSON_TARGET_SPEC: 'true' }),
    });
  }
  return { ...report, rustflags };
}

export async function useEnvironment<T>(
  options: BuildOptions,
  use: (environment: EnvironmentReport) => T | Promise<T>,
  context: Context,
): Promise<T> {
  checkInstallOptions(options);
  const backend = await leaseBackend(chooseSource(options, context), options, 'exec', context);
  try {
    const environment = await describe(backend, options, context);
    await shareBackend(backend, options, context);
    return await use(environment);
  } finally {
    await backend.release();
  }
}
