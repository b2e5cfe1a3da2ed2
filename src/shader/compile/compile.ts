// Runs cargo on one shader crate, and reads the SPIR-V or WGSL modules that the backend (Rust-GPU's
// codegen library) wrote.
import { dirname, join, resolve } from 'node:path';
import type { Core } from '../../cache/core';
import { explainFailure } from '../../diagnose/after';
import { Transcript } from '../../diagnose/transcript';
import type { Context } from '../../support/context';
import { type RgpuError, toRgpuError } from '../../support/errors';
import { type CargoUnit, parseUnits } from '../../toolchain/cargo-output';
import { writesWgsl } from '../../toolchain/target';
import { type Inputs, collectInputs } from '../inputs';
import { checkEntryPoints } from '../output/entry-points';
import { type Compilation, readCompilation } from '../output/modules';
import { withRustNames } from '../output/rust-names';
import type { ShaderPlan } from '../plan/plan';
import { errorLog } from '../target-folder';
import { shaderCommand } from './command';
import { restoreDependencies, storeCompiledDependencies } from './dependency-cache';
import { featureTrial } from './feature-trial';
import { argumentsByOrigin } from './flags';
import type { CargoFolder } from './freshness';
import { discardLinked, keepLinked, readLinked } from './linked-modules';
import { Stopwatch, type Timings } from './timings';

export interface CompiledShader {
  plan: ShaderPlan;
  /** The outcome is null after a `check` or `clippy` that passed, since those make no modules. */
  outcome: Compilation | RgpuError | null;
  inputs: Inputs;
  /** What cargo compiled or found fresh. It is empty if cargo was not run. */
  units: CargoUnit[];
  /**
   * The path of `NAME.spv.json`, in which the backend lists the modules, or null if there is none.
   */
  resultFile: string | null;
  /** This is set if timings were asked for and the crate compiled. */
  timings?: Timings;
}

/** The result for a package whose compile failed before cargo could report anything. */
export function notCompiled(plan: ShaderPlan, cause: unknown, context: Context): CompiledShader {
  const inputs = collectInputs(plan, [], false, context);
  return { plan, outcome: toRgpuError(cause), inputs, units: [], resultFile: null };
}

/**
 * The caller holds the target folder's lock, since the next run of cargo may overwrite the modules.
 */
export async function readModules(
  { request, shader, settings }: ShaderPlan,
  resultFile: string | null,
  context: Context,
): Promise<Compilation | RgpuError> {
  try {
    const compilation = await readCompilation(resultFile, shader.name, writesWgsl(settings.target));
    if (request.writesOutputs) checkEntryPoints(compilation, shader, context);
    return withRustNames(compilation);
  } catch (error) {
    return toRgpuError(error);
  }
}

/**
 * Returns the files and folders in which the user may fix a failed build, so that they can be
 * watched. cargo reports no source files for a crate that failed. Whole folders are included
 * because the fix may be a file that does not exist yet.
 */
function placesOfFix(
  { shader, project }: ShaderPlan,
  units: CargoUnit[],
  { errors }: Transcript,
): string[] {
  const ofErrors = errors.flatMap(({ crate, rendered }) => {
    const named = [...rendered.matchAll(/(?:--> (.+):\d+:\d+$|couldn't read `(.+?)`)/gm)];
    const files = named.map(([, at, unread]) => resolve(project.workspaceRoot, at ?? unread ?? ''));
    return crate.isLocal ? [dirname(crate.rootFile), ...files] : [];
  });
  const withScripts = units.filter((it) => it.isLocal && it.target?.kind === 'build-script');
  return [join(shader.dir, 'src'), ...ofErrors, ...withScripts.map(({ packageDir }) => packageDir)];
}

/**
 * Compiles one shader crate. `jobs` limits cargo's parallel jobs when other cargos run beside it.
 */
export async function compileShader(
  plan: ShaderPlan,
  core: Core | null,
  folder: CargoFolder,
  jobs: number | undefined,
  context: Context,
): Promise<CompiledShader> {
  const { backend, request, shader, targetFolder } = plan;
  const stopwatch = request.timings ? new Stopwatch() : null;
  const command = await shaderCommand(plan, core, folder.path, context);
  const { cargo, cwd, args, selection, scope, savesLinked } = command;
  const cleanFailure = await folder.beforeCargo(plan, command, context);
  const cached = core && request.dependencyCacheSize > 0 ? { folder: folder.path, scope } : null;
  if (cached) await restoreDependencies(plan, cached, context);
  await discardLinked(folder.path);

  const transcript = new Transcript(request.display.onMessage, context);
  const limited = jobs === undefined ? cargo : cargo.limitedTo(jobs);
  const listeners = stopwatch?.before(transcript) ?? transcript;
  const { ok, artifacts } = await limited.compile(args, cwd, listeners);
  const units = parseUnits(transcript.messages);
  const inputs = collectInputs(plan, units, ok, context);
  const compiled = { plan, inputs, units, resultFile: null };
  // `doubt` is set if cargo may have reused outdated code. `afterCargo` is then not called, which
  // leaves this build marked as unfinished in the target folder. The next build sees that mark and
  // recompiles all of the user's packages.
  const doubt = cleanFailure ?? folder.checkReused(plan, units);
  if (!ok) {
    if (!doubt) folder.afterCargo(plan, inputs, []);
    const log = errorLog(targetFolder, shader.name);
    const linkedModules = readLinked(folder.path);
    const backendArguments = argumentsByOrigin(plan.settings, context.env);
    const tryFeatures = featureTrial(plan, { ...command, cargo: limited }, context);
    const failed = {
      backend,
      transcript,
      cargo,
      selection,
      log,
      linkedModules,
      outputFolder: join(folder.path, plan.settings.target),
      backendArguments,
      tryFeatures,
    };
    const outcome = await explainFailure({ ...plan, source: backend.source }, failed, context);
    const projectFiles = [...inputs.projectFiles, ...placesOfFix(plan, units, transcript)];
    return { ...compiled, inputs: { ...inputs, projectFiles }, outcome };
  }
  if (doubt) return { ...compiled, outcome: doubt };

  if (cached) await storeCompiledDependencies(units, inputs, plan, cached, context);
  if (request.mode !== 'build') {
    folder.afterCargo(plan, inputs, []);
    return { ...compiled, outcome: null };
  }
  const resultFile =
    artifacts.flatMap(({ files }) => files).findLast((file) => file.endsWith('.spv.json')) ?? null;
  if (resultFile) await keepLinked(folder.path, resultFile, savesLinked);
  const outcome = await readModules(plan, resultFile, context);
  const modules = outcome instanceof Error || !resultFile ? null : [resultFile, ...outcome.files];
  folder.afterCargo(plan, inputs, modules);
  const timings = outcome instanceof Error ? undefined : stopwatch?.timings(outcome, plan, context);
  return { ...compiled, outcome, resultFile, timings };
}
