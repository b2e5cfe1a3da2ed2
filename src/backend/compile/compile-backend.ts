// Compiles a backend from source. There are two recipes, or sets of build settings. `fast` is tried
// first: it optimises less, and compiles SPIRV-Tools as a unity build, with many C++ files in each
// translation unit. If that fails, `plain` follows, which is cargo's ordinary release build.
import { join } from 'node:path';
import { area } from '../../cache/layout';
import { type RecipeName, keyOf } from '../../model/backend-id';
import { describeSource } from '../../model/source';
import { jobLimit } from '../../project/cargo-config';
import { type Context, step, warn } from '../../support/context';
import { toRgpuError } from '../../support/errors';
import { readText } from '../../support/read';
import { remove, writeAtomically } from '../../support/write';
import { isMachineFailure } from '../../toolchain/build-failure';
import { neutralFolder } from '../../toolchain/environment';
import type { Toolchain } from '../../toolchain/identify';
import { verifyBackend } from '../../toolchain/rustc';
import { componentsToBuild, ensureComponents } from '../../toolchain/rustup';
import type { Checkout } from '../source/checkouts';
import { backendCrateIn } from '../source/read-pin';
import { planLibrary } from '../spirv-tools/library-plan';
import { leaseLibrary } from '../spirv-tools/provide';
import type { BuildFolder } from './build-folder';
import { BuildProgress } from './progress';
import { PLAIN_RECIPE, type Recipe, fastRecipe } from './recipe';
import { type BackendBuild, type CompiledBackend, RustBuild } from './rust-build';
import { type BackendWorkspace, prepareWorkspace } from './workspace';

/** Has rustup add the components that compiling the backend needs, or throws if it cannot. */
export async function ensureBuildComponents(
  { pin, root }: Checkout,
  toolchain: Toolchain,
  context: Context,
): Promise<void> {
  const isFromRustup = toolchain.name !== null;
  if (isFromRustup && pin) await ensureComponents(toolchain, componentsToBuild(pin), context);
  if (!readText(join(backendCrateIn(root), 'src', 'lib.rs'))?.includes('rustc_private')) return;
  // A backend that uses rustc's own crates also links LLVM. In rustup's toolchains LLVM is a
  // component, which some Rust-GPU revisions forget to list.
  await ensureComponents(
    toolchain,
    ['rustc-dev', ...(isFromRustup ? ['llvm-tools-preview'] : [])],
    context,
  );
}

/**
 * Throws, with the reason, if the backend needs SPIRV-Tools compiled in and no unity build is known
 * for that version of SPIRV-Tools or for this machine.
 */
async function planFastRecipe(
  { checkout, toolchain: { host }, tools }: BackendBuild,
  { locked }: BackendWorkspace,
  jobs: number,
  context: Context,
): Promise<Recipe> {
  return fastRecipe({
    locked: locked.map(({ name }) => name),
    host,
    jobs,
    isLocalCheckout: checkout.source.kind === 'path',
    library: tools === 'compiled' ? await planLibrary(locked, host, context) : null,
  });
}

export async function compileBackend(
  build: BackendBuild,
  folder: BuildFolder,
  context: Context,
): Promise<CompiledBackend & { recipe: RecipeName }> {
  const { checkout, toolchain, tools } = build;
  const workspace = await prepareWorkspace(checkout, folder.source, toolchain, context);
  const jobs = jobLimit(neutralFolder(context), context);
  step(context, `building ${describeSource(checkout.source)} with ${tools} tools`);
  const key = keyOf({ source: checkout.source, compiler: toolchain.compiler, tools });
  const log = area(context.home, 'logs', `${key}.log`);
  await writeAtomically(log, '');

  const compileBy = async (recipe: Recipe): Promise<CompiledBackend & { recipe: RecipeName }> => {
    using progress = new BuildProgress(jobs, recipe.name === 'fast', context);
    const rust = new RustBuild(build, recipe, workspace, folder, log, progress.context);
    await rust.prepare();
    await using _library =
      recipe.library && (await leaseLibrary(recipe.library, rust, progress, context));
    const compiled = await rust.compileAll();
    await verifyBackend(compiled.dylib, toolchain, context);
    return { ...compiled, recipe: recipe.name };
  };

  let compiled: CompiledBackend & { recipe: RecipeName };
  try {
    compiled = await compileBy(
      build.plainBuild ? PLAIN_RECIPE : await planFastRecipe(build, workspace, jobs, context),
    );
  } catch (thrown) {
    const error = toRgpuError(thrown);
    if (build.plainBuild || error.code === 'cancelled' || isMachineFailure(error)) throw error;
    warn(context, `the fast build failed, so a slower, plain one follows: ${error.message}`);
    // The log is kept even if the plain build succeeds, because it explains the failure that the
    // warning above reports.
    return compileBy(PLAIN_RECIPE);
  }
  await remove(log);
  return compiled;
}
