// The public API. Nothing here prints or exits, and every failure is an RgpuError, but for an
// error that a caller's own callback throws.
import { resolve as resolvePath } from 'node:path';
import { Callbacks } from './callbacks';
import { SHAPES, checkOptions, requireKind } from './check-options';
import type { DylibInfo } from './dylib/dylib-info';
import { readDylib } from './dylib/read-dylib';
import { lookUp } from './look-up';
import {
  type BackendOptions,
  type CommonOptions,
  type InstallOptions,
  createContext,
} from './options';
import type { PackOptions, Packed } from './prebuilt/pack';
import type { Published } from './prebuilt/publish';
import { type InstalledReport, type Report, reportInstallation } from './report';
import { reportResolution, resolveSource } from './resolve';
import { type BuildResult, type Task, buildShader, newTrace, releaseLeases } from './shader/build';
import { type EnvironmentReport, useEnvironment } from './shader/environment';
import { installWithCores } from './shader/install-cores';
import type { BuildOptions } from './shader/options';
import { type WatchOptions, watchShader } from './shader/watch';
import { type PublishOptions, packEntry, publishFolder } from './share';
import { type Context, throwIfCancelled, warn } from './support/context';
import { toRgpuError } from './support/errors';
import { computeCacheKey } from './upkeep/cache-key';
import type { Diagnosis } from './upkeep/doctor/diagnose';
import { type Listing, type UpkeepOptions, listEntries } from './upkeep/list';
import { type PruneOptions, type Pruned, pruneCache } from './upkeep/prune';
import type { Removal } from './upkeep/remove-item';
import { type UninstallOptions, uninstallEntries } from './upkeep/uninstall';
import { type Verified, type VerifyOptions, verifyCache } from './upkeep/verify';

export type { BackendOptions, BuildOptions, CommonOptions, InstallOptions, PackOptions };
export type { PruneOptions, UninstallOptions, UpkeepOptions, VerifyOptions, WatchOptions };
export type { BuildResult, Diagnosis, DylibInfo, EnvironmentReport, InstalledReport, Listing };
export type { Packed, Pruned, PublishOptions, Published, Removal, Report, Verified };
export type { ShaderSettings } from './shader/options';
export type { EntryPoint } from './shader/outputs';
export type { ProgressEvent } from './support/context';
export type { ErrorCode } from './support/error-codes';
export { RgpuError, toRgpuError } from './support/errors';

/** `work` gets the options with their callbacks guarded. */
async function call<Options extends CommonOptions, T>(
  given: Options,
  shape: keyof typeof SHAPES,
  work: (options: Options, context: Context, callbacks: Callbacks) => T | Promise<T>,
): Promise<T> {
  const warnings = checkOptions(given, SHAPES[shape]);
  const callbacks = new Callbacks(given.signal);
  try {
    const options = callbacks.guardAll(given, Object.keys(SHAPES[shape]));
    const context = createContext(options);
    warnings.forEach((message) => warn(context, message));
    throwIfCancelled(context);
    return await work(options, context, callbacks);
  } catch (error) {
    throw toRgpuError(error);
  } finally {
    callbacks.finish();
  }
}

function compile(
  mode: Task['mode'],
  given: BuildOptions & { clippyArgs?: string[] },
): Promise<BuildResult> {
  const trace = newTrace();
  return call(given, mode === 'clippy' ? 'clippy' : 'build', (options, context) => {
    const trailing = mode === 'clippy' ? (options.clippyArgs ?? []) : [];
    return buildShader({ mode, trailing }, options, trace, context).finally(() =>
      releaseLeases(trace),
    );
  });
}

/** Says which Rust-GPU and which nightly a crate needs. Needs no toolchain. */
export function resolve(options: BackendOptions = {}): Promise<Report> {
  return call(options, 'backend', async (options, context) =>
    reportResolution(await resolveSource(options, context), context),
  );
}

/** Makes the backend ready: from the cache, a registry or source. */
export function install(options: InstallOptions = {}): Promise<InstalledReport> {
  return call(options, 'install', async (options, context) =>
    reportInstallation(await installWithCores(options, context)),
  );
}

/** Finds the installed backend, or fails with `not-installed`. Only reads files. */
export function which(options: BackendOptions = {}): Promise<InstalledReport> {
  return call(options, 'backend', (options, context) =>
    reportInstallation(lookUp(options, context)),
  );
}

/** Reads the rustc version that is embedded in a Rust dylib. */
export function inspect(file: string, options: CommonOptions = {}): Promise<DylibInfo> {
  return call(options, 'common', (_, context) => {
    requireKind('the file', file, 'a string');
    return readDylib(resolvePath(context.cwd, file), file);
  });
}

/** Compiles a shader crate to SPIR-V, installing first what is missing. */
export function build(options: BuildOptions = {}): Promise<BuildResult> {
  return compile('build', options);
}

/** `cargo check` for the SPIR-V target. */
export function check(options: BuildOptions = {}): Promise<BuildResult> {
  return compile('check', options);
}

/** `cargo clippy` for the SPIR-V target. `clippyArgs` are what follows its `--`. */
export function clippy(
  options: BuildOptions & { clippyArgs?: string[] } = {},
): Promise<BuildResult> {
  return compile('clippy', options);
}

/** Builds now and after every change. Resolves once `signal` aborts. */
export function watch(options: WatchOptions = {}): Promise<void> {
  return call(options, 'watch', (options) => watchShader(options, () => createContext(options)));
}

/** Gives `use` the settings for another program, and keeps the backend from pruning meanwhile. */
export function withEnvironment<T>(
  options: BuildOptions,
  use: (environment: EnvironmentReport) => T | Promise<T>,
): Promise<T> {
  return call(options, 'build', (options, context, callbacks) => {
    requireKind('the second argument', use, 'a function');
    return useEnvironment(options, callbacks.guard(use), context);
  });
}

/** Writes an installed backend, with its cores, into a registry folder. */
export function pack(options: BackendOptions & PackOptions): Promise<Packed> {
  return call(options, 'pack', (options, context) => {
    requireKind('out', options.out, 'a string');
    return packEntry(lookUp(options, context).entry, options, context);
  });
}

/** Copies a registry, be it a folder or an OCI repository, into another, and can sign it anew. */
export function publish(
  folder: string,
  location: string,
  options: PublishOptions = {},
): Promise<Published> {
  return call(options, 'publish', (options, context) => {
    requireKind('the folder', folder, 'a string');
    requireKind('the location', location, 'a string');
    return publishFolder(folder, location, options, context);
  });
}

/** Lists the cache's entries. */
export function list(options: UpkeepOptions = {}): Promise<Listing> {
  return call(options, 'upkeep', (options, context) => listEntries(options, context));
}

/** Removes entries with their cores and sysroot copies. */
export function uninstall(options: UninstallOptions = {}): Promise<{ removed: Removal[] }> {
  return call(options, 'uninstall', (options, context) => uninstallEntries(options, context));
}

/** Removes what is of no more use, and nothing that is in use. */
export function prune(options: PruneOptions = {}): Promise<Pruned> {
  return call(options, 'prune', (options, context) => pruneCache(options, context));
}

/** Checks every entry's digests and embedded version, and has rustc load it. */
export function verify(options: VerifyOptions = {}): Promise<Verified> {
  return call(options, 'verify', (options, context) => verifyCache(options, context));
}

/** Checks all that a build depends on. */
export function doctor(options: InstallOptions = {}): Promise<Diagnosis> {
  return call(options, 'install', async (options, context) => {
    const { diagnose } = await import('./upkeep/doctor/diagnose');
    return diagnose(options, context);
  });
}

/** A key for a CI cache step, and the folder to cache. Needs nothing installed. */
export function cacheKey(options: BackendOptions = {}): Promise<{ key: string; home: string }> {
  return call(options, 'backend', async (options, context) => ({
    key: await computeCacheKey(options, context),
    home: context.home,
  }));
}
