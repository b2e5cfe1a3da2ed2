// core ▶ cargo ▶ outputs, for the packages that share a backend
import { join } from 'node:path';
import { shareBackend } from '../backend/share';
import type { Core } from '../cache/core';
import { revisionOf } from '../model/source';
import { type ShaderPackage, readProject } from '../project/project';
import { type Context, throwIfCancelled, warn } from '../support/context';
import { type RgpuError, diagnosed, isDenied, toRgpuError } from '../support/errors';
import { withLock } from '../support/lock';
import { readText } from '../support/read';
import { ensureComponents } from '../toolchain/rustup';
import type { CompiledShader } from './compile/compile';
import { ensureCore } from './compile/core';
import { withoutEntryPoints } from '../diagnose/after';
import { type Compilation, readCompilation } from './output/modules';
import { type Outputs, writeOutputs } from './output/outputs';
import type { ShaderPlan } from './plan/plan';
import { type Job, compileAll } from './compile/schedule';
import { writesWgsl } from '../toolchain/target';

/** What became of one package. A watcher needs its inputs also when it failed. */
export type ShaderBuild = {
  shader: ShaderPackage;
  /** The files and folders whose change calls for another build, as far as they are known. */
  inputs: string[];
} & ({ plan: ShaderPlan; outcome: Outputs | RgpuError } | { plan: null; outcome: RgpuError });

/**
 * `packages` are all of the backend's, also those that have no plan. Null when cargo has changed the
 * lockfile under the plans, so that all must start again.
 */
export async function runPlans(
  plans: ShaderPlan[],
  packages: ShaderPackage[],
  isFirstTry: boolean,
  context: Context,
): Promise<ShaderBuild[] | null> {
  const [first] = plans;
  if (!first) return [];
  const { backend, project, request } = first;
  const manifests = packages.map(({ manifestPath }) => manifestPath);
  const own = new Set(manifests.filter((path) => path !== first.shader.workspaceManifestPath));
  const shared = project.inputs.filter((path) => !own.has(path));
  const builds = new Map<ShaderPlan, ShaderBuild>();
  const conclude = (
    plan: ShaderPlan,
    outcome: ShaderBuild['outcome'],
    inputs: string[] = [],
  ): void => {
    builds.set(plan, {
      shader: plan.shader,
      plan,
      outcome,
      inputs: [...shared, ...inputsOf(plan), ...inputs],
    });
  };

  let lockfile: string | null = null;
  let isOutdated = false;
  const finish = async (
    plan: ShaderPlan,
    { failure, result, inputs }: CompiledShader,
  ): Promise<void> => {
    // cargo mends a stale lockfile as it builds, which may concern packages that were passed over.
    // Members with configs of their own can rewrite it in turn for ever, hence only once.
    if (readText(project.lockfile.path) !== lockfile)
      isOutdated ||= (request.isSeveral && isFirstTry) || isOtherSourceLocked(plan, context);
    if (!isOutdated)
      conclude(
        plan,
        failure ?? (await outputsOf(plan, result, context).catch(toRgpuError)),
        inputs,
      );
  };
  try {
    const jobs: Job[] = [];
    for (const plan of plans) {
      const place = manifests.indexOf(plan.shader.manifestPath);
      await coreFor(plan, context).then(
        (core) => jobs.push({ plan, core, place, finish: (compiled) => finish(plan, compiled) }),
        (error) => conclude(plan, toRgpuError(error)),
      );
    }
    if (jobs.length > 0) await shareBackend(backend.entry, request, context);
    await withTargetFolders(
      [...new Set(jobs.map(({ plan }) => plan.targetFolder))].sort(),
      context,
      () => {
        lockfile = readText(project.lockfile.path);
        return compileAll(jobs, packages.length, shared, context);
      },
    );
  } catch (error) {
    for (const plan of plans) if (!builds.has(plan)) conclude(plan, toRgpuError(error));
  }
  throwIfCancelled(context);
  return isOutdated ? null : [...builds.values()];
}

/** cargo's own lock ends before we have read its results, which another build could overwrite. */
function withTargetFolders(
  [folder, ...others]: string[],
  context: Context,
  work: () => Promise<void>,
): Promise<void> {
  if (folder === undefined) return work();
  const lock = { path: join(folder, '.rgpu-lock'), purpose: `compiling in ${folder}` };
  return withLock(lock, context, () => withTargetFolders(others, context, work));
}

/** Null has cargo build `core` with the crate. */
async function coreFor({ backend, settings }: ShaderPlan, context: Context): Promise<Core | null> {
  try {
    if (!settings.buildStd) return await ensureCore(backend, settings, context);
  } catch (error) {
    if (!isDenied(error)) throw error;
    warn(
      context,
      'the cache is read-only, so core is built with the crate; `install --target` caches it',
    );
  }
  await ensureComponents(backend.toolchain, ['rust-src'], context);
  return null;
}

function inputsOf({ shader, backend, extraInputs }: ShaderPlan): string[] {
  const checkout = backend.source.kind === 'path' ? [join(backend.source.path, 'crates')] : [];
  return [shader.manifestPath, backend.entry.path, ...extraInputs, ...checkout];
}

/** cargo mends a stale lockfile as it builds. */
function isOtherSourceLocked({ backend, request }: ShaderPlan, context: Context): boolean {
  const source = backend.override === null && readProject(request.crate, context).source;
  return source ? revisionOf(source) !== revisionOf(backend.source) : false;
}

async function outputsOf(
  { request, shader, settings, destination }: ShaderPlan,
  result: string | null,
  context: Context,
): Promise<Outputs> {
  if (!request.writesOutputs) return { entryPoints: [], manifest: null, files: [] };
  const compilation = await readCompilation(result, shader.name, writesWgsl(settings.target));
  checkEntryPoints(compilation, shader.name, context);
  return writeOutputs(compilation, destination, context);
}

function checkEntryPoints({ modules }: Compilation, crate: string, context: Context): void {
  const entryPoints = modules.flatMap((it) => it.entryPoints);
  const { diagnosis, message: problem, hint } = withoutEntryPoints(crate);
  if (modules.length === 0) throw diagnosed(diagnosis, problem, hint);
  // The backend lets a single module go without only when it is a library for linking.
  if (entryPoints.length === 0) warn(context, `${problem}; ${hint}`);
  const seen = new Set<string>();
  for (const { name, stage } of entryPoints) {
    const twins = `several ${stage} entry points are named ${name}`;
    if (seen.has(twins))
      warn(
        context,
        `${twins}, so their files are numbered and may swap; give them different names`,
      );
    seen.add(twins);
  }
}
