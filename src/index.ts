// The public API. Nothing here prints or exits, and every failure is an RgpuError, except for an
// error that a caller's own callback throws.
//
// The "backend" is Rust-GPU's codegen backend for rustc. A "registry" is a folder or server that
// holds prebuilt backends, and is not a cargo registry.
import { resolve as resolvePath } from 'node:path';
import { call, checkArgument } from './api/call';
import { installAll } from './api/install';
import { type InstallResult, installFor } from './api/install-for';
import type {
  BackendOptions,
  BuildOptions,
  CleanOptions,
  CommonOptions,
  DisassembleOptions,
  InstallOptions,
  NewOptions,
  PackOptions,
  PruneOptions,
  PublishOptions,
  ShimOptions,
  UninstallOptions,
  UpgradeOptions,
  UpkeepOptions,
  VerifyOptions,
  WatchOptions,
} from './api/options';
import {
  type BuildResult,
  type DylibInfo,
  type EnvironmentReport,
  type InstalledReport,
  type Report,
  reportBackend,
  reportBuild,
  reportResolution,
  reportRun,
  type BuildFailure,
  type FailedPackage,
} from './api/reports';
import {
  createContext,
  toProjectRequest,
  toPruneLimits,
  toRequest,
  toShaderRequest,
  toUnwanted,
} from './api/request';
import { type Shown, lookUp } from './api/show';
import { type StaleOutputs, staleOutputs } from './api/stale-outputs';
import { type Backend, findBackend } from './backend/find';
import { leaseBackend } from './backend/install';
import { resolveFromFiles, resolveWithPin } from './backend/resolve';
import { packEntry, shareBackend } from './backend/share';

import { type Shim, placeShim, removeShim } from './interop/cargo-gpu/shim';
import { readDylib } from './dylib/read-dylib';
import { callback, string } from './model/option';
import type { Packed } from './prebuilt/pack';
import type { Published } from './prebuilt/publish';
import { buildShaders } from './shader/build';
import { checkNames } from './diagnose/before';
import type { Timings } from './shader/compile/timings';
import type { DisassembledModule, Disassembly } from './shader/disassemble';
import { isModuleFile } from './shader/is-module-file';
import { type ModuleInfo, readModuleFile } from './shader/module-file';
import { handOver, refuseSeveralTargets } from './shader/environment';
import type { OutputChange } from './shader/output/output-folder';
import type { EntryPoint } from './shader/output/outputs';
import type { ShaderRequest } from './shader/request';
import type { Binding, BindingKind } from './spirv/interface';
import type { ShaderSettings } from './model/shader-settings';
import { parseTarget } from './toolchain/target';
import { watchShaders } from './shader/watch';
import { type Context, type ProgressEvent, throwIfCancelled } from './support/context';
import type { DiagnosisCode } from './support/diagnoses';
import type { ErrorCode } from './support/error-codes';
import { RgpuError, toRgpuError } from './support/errors';
import type { NewProject } from './template/create';
import type { UpgradeNote } from './upgrade/note';
import type { Upgraded } from './upgrade/upgrade';
import { computeCacheKey } from './upkeep/cache-key';
import type { Cleaned } from './upkeep/clean/clean';
import type { Diagnosis } from './upkeep/doctor/diagnose';
import type { Removal } from './upkeep/remove';
import { type Listing, listEntries } from './upkeep/list';
import { type Pruned, pruneCache } from './upkeep/prune';
import { uninstallEntries } from './upkeep/uninstall';
import { type Verified, verifyCache } from './upkeep/verify';

export type { BackendOptions, BuildOptions, CommonOptions, InstallOptions, PackOptions };
export type { Cleaned, CleanOptions };
export type { PruneOptions, PublishOptions, UninstallOptions, UpkeepOptions, VerifyOptions };
export type { BuildResult, Diagnosis, DylibInfo, EntryPoint, EnvironmentReport, ErrorCode };
export type {
  DiagnosisCode,
  Shown,
  InstalledReport,
  InstallResult,
  Listing,
  Packed,
  ProgressEvent,
  Pruned,
  Published,
  Removal,
};
export type { Field, ImageType, Layout, SpecConstant, VertexInput } from './spirv/interface';
export type { Binding, BindingKind, Report, ShaderSettings, Verified, WatchOptions };
export type { BuildFailure, FailedPackage, NewOptions, NewProject, Shim, ShimOptions };
export type { OutputChange, StaleOutputs };
export type { Upgraded, UpgradeNote, UpgradeOptions };
export type { DisassembledModule, DisassembleOptions, Disassembly, ModuleInfo, Timings };
export { RgpuError, toRgpuError };

function findInstalled(options: BackendOptions, context: Context): Backend {
  const request = toRequest(options, context);
  return findBackend(resolveFromFiles(request, context), request, context);
}

function compile(mode: ShaderRequest['mode'], given: WatchOptions): Promise<BuildResult> {
  return call(given, mode === 'clippy' ? 'clippy' : 'build', async (options, context) => {
    await using run = await buildShaders(toShaderRequest({ ...options, mode }, context), context);
    const result = reportRun(run);
    if (result.changes?.length) throw staleOutputs(result.changes, context);
    return result;
  });
}

/**
 * Writes a shader crate and a program that runs it into a new or empty folder. Needs no network.
 */
export function newProject(dir: string, options: NewOptions = {}): Promise<NewProject> {
  return call(options, 'new', async (options, context) => {
    checkArgument('the folder', dir, string);
    const { createProject } = await import('./template/create');
    return createProject(toProjectRequest(dir, options, context));
  });
}

/** Moves a project's manifests, lockfiles and toolchain files to a Rust-GPU release. */
export function upgrade(options: UpgradeOptions = {}): Promise<Upgraded> {
  return call(options, 'upgrade', async ({ to = null, dryRun = false, ...options }, context) => {
    const { upgradeProject } = await import('./upgrade/upgrade');
    return upgradeProject({ ...toRequest(options, context), to, dryRun }, context);
  });
}

/** Says which Rust-GPU and which nightly a crate needs. Needs no toolchain. */
export function resolve(options: BackendOptions = {}): Promise<Report> {
  return call(options, 'backend', async (options, context) =>
    reportResolution(await resolveWithPin(toRequest(options, context), context), context),
  );
}

/** Installs the backend unless it is cached, by downloading it or by compiling it from source. */
export function install(options: InstallOptions = {}): Promise<InstallResult> {
  return call(options, 'install', async (options, context) => {
    const request = toRequest(options, context);
    const targets = (options.targets ?? []).map(parseTarget);
    checkNames({ target: targets }, context);
    return installFor(request, (decided) => installAll(decided, targets, context), context);
  });
}

/** Finds the installed backend, or fails with `not-installed`. Only reads files. */
export function which(options: BackendOptions = {}): Promise<InstalledReport> {
  return call(options, 'backend', (options, context) =>
    reportBackend(findInstalled(options, context)),
  );
}

/**
 * Returns one fact, chosen by `topic`: the known SPIR-V targets, capabilities or extensions, the
 * cache folder, or where the crate's spirv-std comes from.
 */
export function show<Topic extends keyof Shown>(
  topic: Topic,
  options: BackendOptions = {},
): Promise<Shown[Topic]> {
  return call(options, 'backend', (options, context) =>
    lookUp(topic, toRequest(options, context), context),
  ) as Promise<Shown[Topic]>;
}

/** Reads the rustc version that is embedded in a Rust dylib. */
export function inspect(file: string, options: CommonOptions = {}): Promise<DylibInfo> {
  return call(options, 'common', (_, context) => {
    checkArgument('the file', file, string);
    return readDylib(resolvePath(context.cwd, file), file);
  });
}

/** Reads the entry points of a SPIR-V or WGSL module. */
export function inspectModule(file: string, options: CommonOptions = {}): Promise<ModuleInfo> {
  return call(options, 'common', async (_, context) => {
    checkArgument('the file', file, string);
    const { format, size, entryPoints } = await readModuleFile(
      resolvePath(context.cwd, file),
      file,
    );
    return { format, size, entryPoints };
  });
}

/** Compiles shader crates, and returns their final SPIR-V as text. It writes no output files. */
export function disassemble(options: DisassembleOptions = {}): Promise<Disassembly> {
  return call(options, 'disassemble', async ({ entry = null, ...options }, context) => {
    const { disassembleBuilds, disassembleFile, forDisassembly } =
      await import('./shader/disassemble');
    const { dir = '.' } = options;
    const path = resolvePath(context.cwd, dir);
    if (isModuleFile(path)) return disassembleFile(path, dir, entry);
    await using run = await buildShaders(
      forDisassembly(toShaderRequest(options, context)),
      context,
    );
    // This throws the error of any package that failed.
    reportRun(run);
    return disassembleBuilds(run.builds, entry, context);
  });
}

/** Compiles shader crates to SPIR-V, installing first what is missing. */
export function build(options: BuildOptions = {}): Promise<BuildResult> {
  return compile('build', options);
}

/** Runs `cargo check` for the SPIR-V target. */
export function check(options: BuildOptions = {}): Promise<BuildResult> {
  return compile('check', options);
}

/** Runs `cargo clippy` for the SPIR-V target. `clippyArgs` are the arguments after its `--`. */
export function clippy(
  options: BuildOptions & { clippyArgs?: string[] } = {},
): Promise<BuildResult> {
  return compile('clippy', options);
}

/** Builds the shaders at once, and again after each change. Resolves when `signal` aborts. */
export function watch(options: WatchOptions = {}): Promise<void> {
  return call(options, 'watch', async (options, context) => {
    if (options.check) throw new RgpuError('usage', 'watch has no check', 'call `build` with it');
    for await (const build of watchShaders(toShaderRequest(options, context), () =>
      createContext(options),
    )) {
      const result = build instanceof Error ? build : reportBuild(build);
      if (result instanceof Error) options.onError?.(result);
      else options.onBuild?.(result);
    }
  });
}

/**
 * Calls `use` with the variables and rustc flags that let another program load the backend. `prune`
 * leaves the backend alone until `use` has finished.
 */
export function withEnvironment<T>(
  options: BuildOptions,
  use: (environment: EnvironmentReport) => T | Promise<T>,
): Promise<T> {
  return call(options, 'build', async (options, context, callbacks) => {
    checkArgument('the second argument', use, callback());
    const request = toShaderRequest(options, context);
    refuseSeveralTargets(request.settings);
    await using backend = await leaseBackend(
      resolveFromFiles(request, context),
      request,
      'exec',
      context,
    );
    const handover = await handOver(backend, request.settings, context);
    await shareBackend(backend.entry, request, context);
    throwIfCancelled(context);
    return await callbacks.guard(use)({ ...reportBackend(backend), ...handover });
  });
}

/** Makes `cargo gpu` run rgpu-toolchain, or with `remove` undoes that. */
export function shim(options: ShimOptions = {}): Promise<Shim> {
  return call(options, 'shim', ({ folder, force = false, remove }, context) =>
    remove ? removeShim(folder, context) : placeShim(folder, force, context),
  );
}

/**
 * Archives an installed backend into the registry folder `out`, from which others can install it.
 * The builds of Rust's `core` crate that were made with the backend are included.
 */
export function pack(options: BackendOptions & PackOptions): Promise<Packed> {
  return call(options, 'pack', ({ out, sign, ...options }, context) => {
    checkArgument('out', out, string);
    return packEntry(findInstalled(options, context).entry, { out, sign }, context);
  });
}

/** Copies the backends of one registry, a folder or an OCI repository, into another. */
export function publish(
  folder: string,
  location: string,
  options: PublishOptions = {},
): Promise<Published> {
  return call(options, 'publish', async ({ sign, ...options }, context) => {
    checkArgument('the folder', folder, string);
    checkArgument('the location', location, string);
    const { trustedKeys } = toRequest(options, context);
    const { publishRegistry } = await import('./prebuilt/publish');
    return publishRegistry({ from: folder, to: location, sign, trustedKeys }, context);
  });
}

/** Lists the cached backends, and the cached builds of SPIRV-Tools. */
export function list(options: UpkeepOptions = {}): Promise<Listing> {
  return call(options, 'upkeep', (options, context) =>
    listEntries(toRequest(options, context), context),
  );
}

/**
 * Removes cached backends, together with the builds of Rust's `core` crate that they made and their
 * copies in toolchain sysroots and in cargo-gpu's cache.
 */
export function uninstall(options: UninstallOptions = {}): Promise<{ removed: Removal[] }> {
  return call(options, 'uninstall', (options, context) => {
    // `tools: 'auto'` picks compiled-in or installed SPIRV-Tools according to what is on PATH,
    // which may have changed since the install. Here it therefore matches backends of both kinds.
    const tools = options.tools === 'auto' ? undefined : options.tools;
    return uninstallEntries(
      toUnwanted(options),
      toRequest({ ...options, tools }, context),
      context,
    );
  });
}

/**
 * Removes from the cache what interrupted runs left behind, the folders in which backends were
 * compiled, backends that cannot be used any more, and the builds of `core` and of dependencies
 * that have long gone unused. Anything in use is kept.
 */
export function prune(options: PruneOptions = {}): Promise<Pruned> {
  return call(options, 'prune', (options, context) =>
    pruneCache(toPruneLimits(options), toRequest(options, context), context),
  );
}

/**
 * Removes what shader builds have put into a project's target folder, after waiting for any build
 * that is compiling there. Needs no toolchain.
 */
export function clean(options: CleanOptions = {}): Promise<Cleaned> {
  return call(options, 'clean', async ({ dir = '.', targetDirPath, dryRun = false }, context) => {
    const { cleanProject } = await import('./upkeep/clean/clean');
    const request = { dir: resolvePath(context.cwd, dir), targetDirPath: targetDirPath || null };
    return cleanProject({ ...request, dryRun }, context);
  });
}

/**
 * Checks each cached backend for damage. It compares the checksums and the embedded rustc version
 * with those recorded at install time, and has rustc load the backend.
 */
export function verify(options: VerifyOptions = {}): Promise<Verified> {
  return call(options, 'verify', (options, context) =>
    verifyCache(options.repair ?? false, toRequest(options, context), context),
  );
}

/** Looks for the reasons why a project does not build, and gives a remedy for each. */
export function doctor(options: InstallOptions = {}): Promise<Diagnosis> {
  return call(options, 'install', async (options, context) => {
    const { diagnose } = await import('./upkeep/doctor/diagnose');
    return diagnose(toShaderRequest(options, context), context);
  });
}

/** Returns a key for a CI cache step, and the folder to cache. Nothing needs to be installed. */
export function cacheKey(options: BackendOptions = {}): Promise<{ key: string; home: string }> {
  return call(options, 'backend', async (options, context) => ({
    key: await computeCacheKey(toRequest(options, context), context),
    home: context.home,
  }));
}
