// lockfile ▶ backend ▶ plan ▶ lease ▶ core ▶ cargo ▶ outputs
import { join } from 'node:path';
import { installBackend } from '../backend/install';
import { warnOfResolution } from '../backend/resolve';
import { shareBackend } from '../backend/share';
import type { Core } from '../cache/core';
import { takeLease } from '../cache/lease';
import { revisionOf } from '../model/source';
import { readProject } from '../project/project';
import { type Context, warn } from '../support/context';
import { type RgpuError, diagnosed, isDenied, toRgpuError } from '../support/errors';
import { takeLock } from '../support/lock';
import { readText } from '../support/read';
import { ensureComponents } from '../toolchain/rustup';
import { compileShader } from './compile';
import { ensureCore } from './core';
import { withoutEntryPoints } from './diagnose/after';
import { outsideCargoHome } from './downloaded-crate';
import { resolveWithLockfile } from './first-lockfile';
import { type Compilation, readCompilation } from './modules';
import { type Outputs, writeOutputs } from './outputs';
import { type ShaderPlan, type ShaderRequest, checkCrate, planShader } from './plan';
import { writesWgsl } from './target';

/** A build that got as far as a plan. A watcher needs its inputs also when it failed. */
export interface ShaderBuild {
  plan: ShaderPlan;
  /** The files and folders whose change calls for another build, as far as they are known. */
  inputs: string[];
  /** Empty for `check` and `clippy`. */
  outcome: Outputs | RgpuError;
}

/** The backend stays leased until the result is disposed of. */
export async function buildShader(
  asked: ShaderRequest,
  context: Context,
): Promise<ShaderBuild & AsyncDisposable> {
  const request = await outsideCargoHome(asked, context);
  for (;;) {
    const open = await resolveWithLockfile(request, context);
    warnOfResolution(open, request, context);
    await checkCrate(open, request, context);
    const backend = await installBackend(open, request, context);
    const plan = await planShader(backend, request, context);
    const lease = await takeLease(
      backend.entry,
      `${request.mode} in ${request.crate.dir}`,
      context,
    );
    if (!lease) continue;
    const build = await runPlan(plan, context).catch((error) => failedBuild(plan, error));
    if (build) return { ...build, ...lease };
    await lease[Symbol.asyncDispose]();
  }
}

function failedBuild(plan: ShaderPlan, error: unknown): ShaderBuild {
  return { plan, inputs: inputsOf(plan), outcome: toRgpuError(error) };
}

/** Null when cargo has locked another spirv-std than was foreseen, so that all must start again. */
async function runPlan(plan: ShaderPlan, context: Context): Promise<ShaderBuild | null> {
  const { request, backend, project, shader } = plan;
  const core = await coreFor(plan, context);
  await shareBackend(backend.entry, request, context);

  // cargo's own lock ends before we have read its results, which another build could overwrite.
  const path = join(plan.targetFolder, '.rgpu-lock');
  await using _lock = await takeLock({ path, purpose: `compiling ${shader.name}` }, context);
  const lockfile = readText(project.lockfile.path);
  const compiled = await compileShader(plan, core, context);
  if (readText(project.lockfile.path) !== lockfile && isOtherSourceLocked(plan, context))
    return null;
  const outcome =
    compiled.failure ?? (await outputsOf(plan, compiled.result, context).catch(toRgpuError));
  return { plan, inputs: [...inputsOf(plan), ...compiled.inputs], outcome };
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

function inputsOf({ project, backend, extraInputs }: ShaderPlan): string[] {
  const checkout = backend.source.kind === 'path' ? [join(backend.source.path, 'crates')] : [];
  return [...project.inputs, backend.entry.path, ...extraInputs, ...checkout];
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
  if (request.mode !== 'build') return { entryPoints: [], manifest: null, files: [] };
  const compilation = await readCompilation(result, shader.name, writesWgsl(settings.target));
  checkEntryPoints(compilation, shader.name, context);
  return writeOutputs(compilation, destination);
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
