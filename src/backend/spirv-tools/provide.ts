// Finds SPIRV-Tools' static library in the cache, or compiles it while cargo compiles the backend's
// Rust dependencies.
import { discardFolder } from '../../cache/commit';
import { area, lockPath } from '../../cache/layout';
import { takeLease } from '../../cache/lease';
import {
  type LibraryId,
  type SpirvToolsLib,
  findLibrary,
  libraryKey,
  storeLibrary,
} from '../../cache/library';
import { damagedFiles } from '../../cache/receipt';
import type { Context } from '../../support/context';
import { RgpuError } from '../../support/errors';
import { Jobserver } from '../../support/jobserver';
import { takeLock } from '../../support/lock';
import { temporaryIn } from '../../support/write';
import { cleanEnvironment } from '../../toolchain/environment';
import type { BuildProgress } from '../compile/progress';
import type { RustBuild } from '../compile/rust-build';
import { type LibraryBuild, type UnitProgress, compileLibrary } from './compile-units';
import { type LibraryPlan, SPIRV_TOOLS_CRATE } from './library-plan';

/**
 * Returns a lease, which keeps the command `prune` from removing the library until it is disposed
 * of.
 */
export async function leaseLibrary(
  plan: LibraryPlan,
  rust: RustBuild,
  progress: BuildProgress,
  context: Context,
): Promise<AsyncDisposable> {
  const crate = await rust.fetchCrate(SPIRV_TOOLS_CRATE);
  if (crate === null) {
    const message = `cargo's config replaces the published ${SPIRV_TOOLS_CRATE}`;
    throw new RgpuError('build-failed', message, 'pass --plain-build');
  }
  for (;;) {
    const library =
      (await findUndamaged(plan.id, context)) ??
      (await compileBesideRust(plan, crate, rust, progress, context));
    const lease = await takeLease(library, 'linking a backend', context);
    if (lease) return lease;
  }
}

/**
 * Checks the library's digest, since a damaged one would end up in a backend that passes every
 * check.
 */
async function findUndamaged(id: LibraryId, context: Context): Promise<SpirvToolsLib | null> {
  const library = findLibrary(context.home, id);
  return library && (await damagedFiles(library.folder, library.receipt)).length === 0
    ? library
    : null;
}

/**
 * The C++ and cargo start with half of the jobs each, and the first to finish hands its jobs over.
 */
async function compileBesideRust(
  plan: LibraryPlan,
  crate: string,
  rust: RustBuild,
  progress: BuildProgress,
  context: Context,
): Promise<SpirvToolsLib> {
  const { jobs } = progress;
  const share = Math.ceil(jobs / 2);
  using jobserver = await Jobserver.open(temporaryIn(area(context.home, 'build')), context);
  jobserver?.raiseTo(jobs - share);
  const dependencies =
    jobs > 1 ? rust.compileDependencies(jobserver ?? jobs - share) : Promise.resolve();
  const rustFailure = new AbortController();
  const rustEnded = dependencies.catch(() => rustFailure.abort());

  const signal = AbortSignal.any([rustFailure.signal, ...(context.signal ? [context.signal] : [])]);
  const onProgress = (units: UnitProgress): void => {
    progress.showUnits(units);
    jobserver?.raiseTo(jobs - units.jobsInUse);
  };
  const build = {
    unityBuild: plan.unityBuild,
    crate,
    jobs: share,
    laterJobs: rustEnded.then(() => jobs),
    onProgress,
  };
  try {
    return await compileOnce(plan.id, build, {
      ...context,
      env: cleanEnvironment(context),
      signal,
    });
  } finally {
    jobserver?.raiseTo(jobs);
    // If cargo has failed, that failure cancelled the C++, and so is the one to report.
    await dependencies;
  }
}

/** Another process may have compiled the same library while this one waited for the lock. */
async function compileOnce(
  id: LibraryId,
  build: Omit<LibraryBuild, 'folder'>,
  context: Context,
): Promise<SpirvToolsLib> {
  const lock = { path: lockPath(context.home, libraryKey(id)), purpose: 'compiling SPIRV-Tools' };
  await using _lock = await takeLock(lock, context);
  const meanwhile = await findUndamaged(id, context);
  if (meanwhile) return meanwhile;
  await discardFolder(area(context.home, 'libraries', libraryKey(id)));
  return await storeLibrary(id, context, (folder) => compileLibrary({ ...build, folder }, context));
}
