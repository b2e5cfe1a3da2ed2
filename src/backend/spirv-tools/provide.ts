// Gets SPIRV-Tools' library from the cache or compiles it, and has cargo link it in place of running
// spirv-tools-sys's build script. Whatever goes wrong here leaves the ordinary build.
import { discardFolder } from '../../cache/commit';
import { area, lockPath } from '../../cache/layout';
import { takeLease } from '../../cache/lease';
import {
  type SpirvToolsLib,
  type LibraryId,
  findLibrary,
  libraryKey,
  storeLibrary,
} from '../../cache/library';
import { damagedFiles } from '../../cache/receipt';
import { type Context, warn } from '../../support/context';
import { hasCode, messageOf } from '../../support/errors';
import { Jobserver } from '../../support/jobserver';
import { takeLock } from '../../support/lock';
import { temporaryIn } from '../../support/write';
import { cleanEnvironment } from '../../toolchain/environment';
import type { BuildProgress } from '../compile/progress';
import type { RustBuild } from '../compile/rust-build';
import type { BackendWorkspace } from '../compile/workspace';
import { type LibraryBuild, type UnitProgress, compileLibrary } from './compile-units';
import { type CxxRecipe, findGrouping, libraryInputs, recipeFor } from './recipe';

const CRATE = 'spirv-tools-sys';

interface LibraryOrder {
  id: LibraryId;
  recipe: CxxRecipe;
  /** The settings that make cargo link the library. */
  config: string[];
}

/** What stopped the library, as opposed to the Rust crates, which would fail in any build. */
class LibraryFailure extends Error {}

export function warnOfOrdinaryBuild(
  cause: unknown,
  progress: BuildProgress,
  context: Context,
): void {
  progress.stopEstimating();
  warn(
    context,
    `SPIRV-Tools is compiled the ordinary way, which takes many minutes more: ${messageOf(cause)}`,
  );
}

function asLibraryFailure(error: unknown): never {
  throw hasCode(error, 'cancelled') ? error : new LibraryFailure(messageOf(error));
}

/** Null when the backend has no C++, or after a warning that the library cannot be had. */
export async function leaseLibrary(
  rust: RustBuild,
  progress: BuildProgress,
  context: Context,
): Promise<({ config: string[] } & AsyncDisposable) | null> {
  const locked = rust.workspace.locked.find(({ name }) => name === CRATE);
  if (!locked) return null;
  try {
    const order = await orderFor(locked, rust.build.toolchain.host, context).catch(
      asLibraryFailure,
    );
    const crate = await rust.folderOf(CRATE, order.config);
    if (crate === null) throw new LibraryFailure(`cargo does not supply the published ${CRATE}`);
    for (;;) {
      const library =
        (await findSound(order.id, context)) ??
        (await compileBesideRust(order, crate, rust, progress, context));
      const lease = await takeLease(library, 'linking a backend', context);
      if (lease) return { ...lease, config: order.config };
    }
  } catch (error) {
    if (!(error instanceof LibraryFailure)) throw error;
    warnOfOrdinaryBuild(error, progress, context);
    return null;
  }
}

async function orderFor(
  { version, checksum }: BackendWorkspace['locked'][number],
  host: string,
  context: Context,
): Promise<LibraryOrder> {
  if (checksum === undefined) throw new Error(`${CRATE} is patched`);
  const grouping = findGrouping(version, checksum);
  if (!grouping) throw new Error(`no tested grouping is listed for this ${CRATE} ${version}`);

  const recipe = await recipeFor(grouping, host, { ...context, env: cleanEnvironment(context) });
  const id = { version, compiler: recipe.compiler, inputs: libraryInputs(recipe) };
  // Called `static`, it would go into the crate's rlib, and be needed long before the last link.
  const links = ['spirv-tools', ...(recipe.standardLibrary ? [recipe.standardLibrary] : [])];
  const search = [`native=${area(context.home, 'libraries', libraryKey(id))}`];
  const table = `target.${JSON.stringify(host)}.spirv-tools`;
  const config = [
    `${table}.rustc-link-lib=${JSON.stringify(links)}`,
    `${table}.rustc-link-search=${JSON.stringify(search)}`,
  ];
  return { id, recipe, config };
}

/** By its digest, since a damaged library would end up in a backend that passes every check. */
async function findSound(id: LibraryId, context: Context): Promise<SpirvToolsLib | null> {
  const library = findLibrary(context.home, id);
  return library && (await damagedFiles(library.folder, library.receipt)).length === 0
    ? library
    : null;
}

/** The C++ and cargo start with half of the jobs each, and whichever ends first leaves the other its own. */
async function compileBesideRust(
  order: LibraryOrder,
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
    jobs > 1
      ? rust.compileDependencies(order.config, jobserver ?? jobs - share)
      : Promise.resolve();
  const rustFailure = new AbortController();
  const rustEnded = dependencies.catch(() => rustFailure.abort());

  const signal = AbortSignal.any([rustFailure.signal, ...(context.signal ? [context.signal] : [])]);
  const onProgress = (units: UnitProgress): void => {
    progress.showUnits(units);
    jobserver?.raiseTo(jobs - units.jobsInUse);
  };
  const build = {
    recipe: order.recipe,
    crate,
    jobs: share,
    later: rustEnded.then(() => jobs),
    onProgress,
  };
  try {
    return await compileOnce(order.id, build, {
      ...context,
      env: cleanEnvironment(context),
      signal,
    }).catch(asLibraryFailure);
  } finally {
    jobserver?.raiseTo(jobs);
    // Its failure is the one to report, since that is what cancelled the C++.
    await dependencies;
  }
}

/** Check, lock, check again. */
async function compileOnce(
  id: LibraryId,
  build: Omit<LibraryBuild, 'folder'>,
  context: Context,
): Promise<SpirvToolsLib> {
  const lock = { path: lockPath(context.home, libraryKey(id)), purpose: 'compiling SPIRV-Tools' };
  await using _lock = await takeLock(lock, context);
  const meanwhile = await findSound(id, context);
  if (meanwhile) return meanwhile;
  await discardFolder(area(context.home, 'libraries', libraryKey(id)));
  return await storeLibrary(id, context, (folder) => compileLibrary({ ...build, folder }, context));
}
