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
 * Makes sure that the library is in the cache, and returns a lease on it. Until the lease is
 * disposed of, the command `prune` does not remove the library.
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
 * Returns the cached library only if its files still have their recorded digests. A damaged library
 * could be linked into a backend without any later check noticing.
 */
async function findUndamaged(id: LibraryId, context: Context): Promise<SpirvToolsLib | null> {
  const library = findLibrary(context.home, id);
  return library && (await damagedFiles(library.folder, library.receipt)).length === 0
    ? library
    : null;
}

/**
 * Compiles the C++ library while cargo compiles the backend's dependencies. Each starts with half
 * of the parallel jobs, and the first to finish hands its jobs to the other.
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
    // If cargo has failed, that is what cancelled the C++ compile. This await then throws cargo's
    // error in place of the cancellation.
    await dependencies;
  }
}

/**
 * Compiles the library into the cache under its lock, unless another process has compiled it while
 * this one waited for the lock.
 */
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
