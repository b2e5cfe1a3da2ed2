// The steps of a shader build, in order: select the packages, update the lockfile, check for
// mistakes, install the backend (Rust-GPU's codegen library), plan each package's build, compile,
// validate, and write the output files. When one package fails, the error becomes that package's
// outcome, and the other packages go on.
import { leaseBackend } from '../backend/install';
import { requireProject, resolveFromFiles, warnOfResolution } from '../backend/resolve';
import { type ShaderPackage, readProject } from '../project/project';
import { type Context, throwIfCancelled } from '../support/context';
import { type RgpuError, hasCode, toRgpuError } from '../support/errors';
import { fileStamp } from '../support/read';
import type { CompiledShader } from './compile/compile';
import { compileShaders } from './compile/schedule';
import type { Timings } from './compile/timings';
import type { Inputs } from './inputs';
import type { Compilation } from './output/modules';
import { type Outputs, compareOutputs, writeOutputs } from './output/outputs';
import { compareBytes } from './output/record';
import { outsideCargoHome } from './plan/downloaded-crate';
import { reportLeftOut } from './plan/members';
import { checkLockedSource, settleLockfile } from './plan/lockfile';
import { type ShaderPlan, checkPackage, planShader } from './plan/plan';
import {
  type ShaderGroup,
  type ShaderSelection,
  selectShaders,
  selectedPackages,
} from './plan/select';
import { withTemporaryTarget } from './plan/temporary-target';
import type { ShaderRequest } from './request';
import { Validator } from './validate/validate';

/**
 * The result of building one package for one target. `inputs` are the files and variables that the
 * build depends on. A package that failed before its targets were planned has one result, without a
 * plan or inputs.
 */
export type ShaderBuild = {
  shader: ShaderPackage;
  /** The modules, if the package was compiled to any. */
  compilation?: Compilation;
  timings?: Timings;
} & (
  | { plan: ShaderPlan; inputs: Inputs; outcome: Outputs | RgpuError }
  | { plan: null; inputs: null; outcome: RgpuError }
);

/**
 * The results of a build. Until this is disposed of, the backends that the build used stay marked
 * as in use, so that the `prune` command does not delete them from the cache.
 */
export interface ShaderRun extends AsyncDisposable {
  selection: ShaderSelection;
  /** The results in the order of the packages' names, and then as the targets were given. */
  builds: ShaderBuild[];
}

function failedBuild(shader: ShaderPackage, cause: unknown): ShaderBuild {
  const outcome = toRgpuError(cause);
  if (hasCode(outcome, 'cancelled')) throw outcome;
  return { shader, plan: null, inputs: null, outcome };
}

/**
 * Calls `step` for each package. A package for which it throws is added to `failed`, and has no
 * entry in the returned list.
 */
async function forEachPackage<T>(
  packages: ShaderPackage[],
  failed: ShaderBuild[],
  step: (shader: ShaderPackage) => Promise<T>,
): Promise<T[]> {
  const results: T[] = [];
  for (const shader of packages) {
    try {
      results.push(await step(shader));
    } catch (error) {
      failed.push(failedBuild(shader, error));
    }
  }
  return results;
}

async function outputsOf(
  { plan, outcome }: CompiledShader,
  validator: Validator,
  context: Context,
): Promise<Outputs> {
  if (outcome instanceof Error) throw outcome;
  if (outcome) await validator.validate(outcome, plan);
  if (!outcome || !plan.request.writesOutputs)
    return { entryPoints: [], modules: [], manifest: null, files: [] };
  if (plan.request.onlyCompares) return compareOutputs(outcome, plan.destination, context);
  return writeOutputs(outcome, plan.destination, context);
}

/**
 * Compiles the packages of `plans`, which share a backend, and writes their output files.
 * `packages` lists every selected package that uses this backend, including any without a plan.
 */
export async function buildPlans(
  plans: ShaderPlan[],
  packages: ShaderPackage[],
  context: Context,
): Promise<ShaderBuild[]> {
  const [first] = plans;
  if (!first) return [];
  const lockfileBefore = fileStamp(first.project.lockfile.path);
  await using validator = new Validator(plans, context);
  const results = await compileShaders(plans, packages, context);
  if (fileStamp(first.project.lockfile.path) !== lockfileBefore) checkLockedSource(first, context);
  const builds: ShaderBuild[] = [];
  for (const compiled of results.sort((a, b) => plans.indexOf(a.plan) - plans.indexOf(b.plan))) {
    const { plan, inputs, timings } = compiled;
    const compilation =
      compiled.outcome instanceof Error ? undefined : (compiled.outcome ?? undefined);
    const outcome = await outputsOf(compiled, validator, context).catch(toRgpuError);
    builds.push({ shader: plan.shader, plan, inputs, outcome, compilation, timings });
  }
  throwIfCancelled(context);
  return builds;
}

/**
 * Builds the `wanted` packages of a group, which all use the same version of Rust-GPU. It adds to
 * `leases` the handle that keeps their backend from being deleted from the cache.
 */
async function buildGroup(
  { request, packages }: ShaderGroup<ShaderRequest>,
  wanted: ShaderPackage[],
  selection: ShaderSelection,
  leases: AsyncDisposable[],
  context: Context,
): Promise<ShaderBuild[]> {
  const failed: ShaderBuild[] = [];
  try {
    const partial = resolveFromFiles(request, context);
    warnOfResolution(partial, request, context);
    const project = requireProject(partial, request, context);
    const checked = await forEachPackage(wanted, failed, async (shader) => {
      await checkPackage(shader, { request, selection, project }, partial.source, context);
      return shader;
    });
    if (checked.length === 0) return failed;

    const purpose = `${request.mode} in ${request.crate.dir}`;
    const backend = await leaseBackend(partial, request, purpose, context);
    leases.push(backend);
    const scope = { request, selection, project: backend.project ?? project };
    const plans = await forEachPackage(checked, failed, (shader) =>
      planShader(shader, scope, backend, context),
    );
    return [...failed, ...(await buildPlans(plans.flat(), packages, context))];
  } catch (thrown) {
    const error = toRgpuError(thrown);
    const remaining = wanted.filter((shader) => !failed.some((it) => it.shader === shader));
    return [...failed, ...remaining.map((shader) => failedBuild(shader, error))];
  }
}

async function selectWithLockfile(
  request: ShaderRequest,
  context: Context,
): Promise<ShaderSelection<ShaderRequest>> {
  const selection = selectShaders(request, 'sources', context);
  // The selection groups packages by the version of Rust-GPU that the lockfile gives them, so it is
  // made again if the lockfile changes.
  const hasChanged = await settleLockfile(selection, context);
  return hasChanged ? selectShaders(request, 'sources', context) : selection;
}

/**
 * Builds the packages that the request selects. After its first build, `watch` passes `isWanted` to
 * build only the packages whose inputs changed.
 */
export async function buildShaders(
  asked: ShaderRequest,
  context: Context,
  isWanted?: (name: string) => boolean,
): Promise<ShaderRun> {
  await using temporary = await withTemporaryTarget(asked);
  const request = await outsideCargoHome(temporary.request, context);
  const selection = await selectWithLockfile(request, context);
  const packages = selectedPackages(selection);
  // If no member depends on spirv-std, reading the project throws the error that explains it.
  if (packages.length === 0) readProject(request.crate, context);
  const considered = selection.members.choices.map(({ member }) => member);
  if (!isWanted) reportLeftOut(considered, packages, context);

  const leases: AsyncDisposable[] = [];
  const release = async (): Promise<void> => {
    for (const lease of leases) await lease[Symbol.asyncDispose]();
  };
  try {
    const builds: ShaderBuild[] = [];
    for (const group of selection.groups) {
      const wanted = group.packages.filter(({ name }) => isWanted?.(name) ?? true);
      if (wanted.length > 0)
        builds.push(...(await buildGroup(group, wanted, selection, leases, context)));
    }
    builds.sort((a, b) => compareBytes(a.shader.name, b.shader.name));
    return { selection, builds, [Symbol.asyncDispose]: release };
  } catch (error) {
    await release();
    throw error;
  }
}
