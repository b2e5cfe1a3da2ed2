// lockfile ▶ backend ▶ core ▶ cargo ▶ outputs
import { dirname, join, resolve } from 'node:path';
import { SPIRV_TOOLS_ADVICE, hasSpirvTools } from '../builder/tools';
import type { Core } from '../cache/core';
import type { ReleaseLease } from '../cache/lease';
import { minorOf } from '../model/compiler';
import { CRATES_IO, type Source, revisionOf } from '../model/source';
import { checkInstallOptions } from '../options';
import type { Project, ShaderPackage } from '../project/project';
import { readProject } from '../project/read-project';
import { type InstalledReport, reportInstallation } from '../report';
import { shareBackend } from '../share';
import { type Choice, certainSource, chooseSource } from '../source/choose';
import { type Context, divertWarnings, warn } from '../support/context';
import { RgpuError, isDenied, toRgpuError } from '../support/errors';
import { withLock } from '../support/lock';
import { readText, statOf } from '../support/read';
import { findMisfit } from '../toolchain/project-fit';
import { ensureComponents } from '../toolchain/rustup';
import { type LeasedBackend, leaseBackend } from '../use-backend';
import { workspaceTargetFolder } from './cargo-settings';
import { type Compiled, type Mode, compile } from './compile';
import { ensureCore } from './core';
import { writeFirstLockfile } from './first-lockfile';
import { contentSignature, filesUnder, isInside, sourcesOf } from './inputs';
import { describeRemedy, findBadDependencies } from './known-bad';
import { type Compilation, readCompilation } from './modules';
import type { BuildOptions, ShaderSettings } from './options';
import {
  type Destination,
  type Outputs,
  bevyNeedsSpirv,
  checkManifestPath,
  writeOutputs,
} from './outputs';
import { mergeSettings } from './settings';
import { writesOnlyWgsl, writesWgsl } from './target';

const OUTPUT_NAME = /\.(spv|wgsl|rust-gpu\.json)$|manifest\.json$/;

/** `check` and `clippy` leave the outputs empty. */
export interface BuildResult extends InstalledReport, Outputs {
  package: string;
  target: string;
  /** The files and folders whose change calls for another build. */
  inputs: string[];
}

/** What a watcher keeps from each attempt, whether it succeeds or not. */
export interface Trace {
  /** Known so far. */
  inputs: Set<string>;
  /** Folders that the build itself writes to. */
  written: Set<string>;
  /** The caller's to release. */
  leases: ReleaseLease[];
}

export interface Task {
  mode: Mode;
  /** Arguments for clippy. */
  trailing: string[];
}

export function newTrace(): Trace {
  return { inputs: new Set(), written: new Set(), leases: [] };
}

export async function releaseLeases(trace: Trace): Promise<void> {
  for (const release of trace.leases.splice(0)) await release();
}

function onlyPackage({ packages }: Project): ShaderPackage {
  const [first, ...others] = packages;
  if (first && others.length === 0) return first;
  const message = `several packages here use spirv-std: ${packages.map((it) => it.name).join(', ')}`;
  throw new RgpuError('ambiguous-source', message, 'choose the one to compile with -p NAME');
}

async function chooseWithLockfile(options: BuildOptions, context: Context): Promise<Choice> {
  const warnings: string[] = [];
  const choice = chooseSource(options, divertWarnings(context, warnings));
  // Unlike `install`, a build needs the crate even when the source is named.
  const { project } = choice.reading ?? readProject(choice.query, context.env);
  if (project.lockfile.version !== null) {
    warnings.forEach((message) => warn(context, message));
    return choice;
  }
  await writeFirstLockfile(choice, project, options, divertWarnings(context));
  return chooseSource(options, context);
}

async function coreUnlessRefused(
  backend: LeasedBackend,
  settings: ShaderSettings,
  project: Project,
  context: Context,
): Promise<Core | null> {
  try {
    if (!settings.buildStd) return await ensureCore(backend, settings, project, context);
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

async function checkFitness(
  backend: LeasedBackend,
  project: Project,
  shader: ShaderPackage,
  mode: Mode,
  context: Context,
): Promise<void> {
  const { toolchain, entry, source } = backend;
  const misfit = findMisfit(
    project,
    minorOf(toolchain.compiler),
    toolchain.name ?? toolchain.sysroot,
  );
  if (misfit) throw misfit;
  if (mode === 'clippy') await ensureComponents(toolchain, ['clippy'], context);
  if (mode === 'build' && entry.receipt.tools === 'installed' && !hasSpirvTools(context)) {
    throw new RgpuError(
      'spirv-tools-missing',
      'this backend runs spirv-opt and spirv-val, which are not on PATH',
      SPIRV_TOOLS_ADVICE,
    );
  }
  for (const bad of findBadDependencies(project, shader.name, source, context)) {
    warn(context, `${bad.problem}; ${describeRemedy(bad)}`);
  }
}

/** Inputs that cargo cannot know of. bevy-rust-gpu's macros read the file that the game writes. */
function extraInputs(
  options: BuildOptions,
  shader: ShaderPackage,
  settings: ShaderSettings,
  context: Context,
): string[] {
  const named = (options.watchPaths ?? []).map((path) => resolve(context.cwd, path));
  return settings.format === 'bevy' ? [...named, join(shader.dir, 'entry_points.json')] : named;
}

function destinationOf(
  shader: ShaderPackage,
  { outputDir, manifestFile, format }: ShaderSettings,
  context: Context,
): Destination {
  const folder = resolve(context.cwd, outputDir);
  const manifest = format === 'bevy' ? null : resolve(folder, manifestFile);
  return { folder, manifest, crateDir: shader.dir };
}

/** Refuses outputs that cannot be written, as far as that shows before compiling. */
function checkOutputs(destination: Destination, target: string, source: Source | null): void {
  checkManifestPath(destination);
  // A git revision's version number says little, so there the compiled module decides.
  const isWgslAlone = source?.kind === CRATES_IO && writesOnlyWgsl(target, source.version);
  if (destination.manifest === null && isWgslAlone) throw bevyNeedsSpirv();
}

function checkEntryPoints({ modules }: Compilation, crate: string, context: Context): void {
  const entryPoints = modules.flatMap((it) => it.entryPoints);
  const problem = `${crate} has no entry points`;
  const hint = 'they are `pub fn`s marked #[spirv(…)], and every `mod` around them is `pub`';
  if (modules.length === 0) throw new RgpuError('compile-failed', problem, hint);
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

export async function buildShader(
  task: Task,
  options: BuildOptions,
  trace: Trace,
  context: Context,
): Promise<BuildResult> {
  checkInstallOptions(options);
  const choice = await chooseWithLockfile(options, context);
  const note = (paths: string[]): void => paths.forEach((path) => trace.inputs.add(path));
  note(choice.reading?.project.inputs ?? []);
  // Settings are checked before an install that may take twenty minutes.
  const { project: foreseen } = choice.reading ?? readProject(choice.query, context.env);
  if (choice.reading?.source || foreseen.packages.length === 1) {
    const shader = onlyPackage(foreseen);
    const settings = mergeSettings(options, shader, context);
    const destination = destinationOf(shader, settings, context);
    if (task.mode === 'build')
      checkOutputs(destination, settings.target, certainSource(choice, context));
  }

  const backend = await leaseBackend(
    choice,
    options,
    `${task.mode} in ${choice.query.dir}`,
    context,
  );
  trace.leases.push(backend.release);
  const { project } = backend.reading ?? readProject(choice.query, context.env);
  const shader = onlyPackage(project);
  const settings = mergeSettings(options, shader, context);
  const destination = destinationOf(shader, settings, context);
  if (task.mode === 'build') checkOutputs(destination, settings.target, backend.source);
  await checkFitness(backend, project, shader, task.mode, context);

  // Not the workspace's own folder, whose lock an outer cargo may hold.
  const workspaceTarget = workspaceTargetFolder(project, shader, context);
  const targetFolder = resolve(workspaceTarget, settings.targetDirPath);
  const extras = extraInputs(options, shader, settings, context);
  note([
    backend.entry.path,
    ...extras,
    ...(backend.source.kind === 'path' ? [join(backend.source.path, 'crates')] : []),
  ]);
  [workspaceTarget, targetFolder].forEach((folder) => trace.written.add(folder));

  const core = await coreUnlessRefused(backend, settings, project, context);
  await shareBackend(backend, options, context);

  const isOutput = (path: string): boolean =>
    path === destination.manifest ||
    (dirname(path) === destination.folder && OUTPUT_NAME.test(path));
  const extraFiles = extras.flatMap((path) => filesUnder(path)).filter((path) => !isOutput(path));
  // A changed `--cfg` is how cargo hears of a change in files that it does not track.
  const isStamped = task.mode === 'build' && extras.length > 0;
  const trailing = isStamped
    ? [`--cfg=rgpu_inputs="${contentSignature(extraFiles)}"`]
    : task.trailing;
  const job = { mode: task.mode, shader, backend, settings, core, targetFolder, trailing };

  // cargo's own lock ends before we have read its results, which another build could overwrite.
  const lock = { path: join(targetFolder, '.rgpu-lock'), purpose: `compiling ${shader.name}` };
  const outputs = await withLock(lock, context, async (): Promise<Outputs | null> => {
    const found: Compiled = { result: null, manifests: [] };
    const lockfile = readText(project.lockfile.path);
    const failure = await compile(job, found, options, context).catch(toRgpuError);
    note(found.manifests);
    const isRelocked = readText(project.lockfile.path) !== lockfile;
    if (isRelocked && isOtherSourceLocked(choice, backend, context)) return null;
    if (failure) throw failure;
    if (task.mode !== 'build') return { entryPoints: [], manifest: null, files: [] };
    const sources = sourcesOf(found.result ?? '', project.workspaceRoot);
    const ours = [targetFolder, context.home, backend.toolchain.sysroot];
    note(sources.filter((path) => !ours.some((folder) => isInside(path, folder))));
    const compilation = readCompilation(found.result, shader.name, writesWgsl(settings.target));
    checkEntryPoints(compilation, shader.name, context);
    return writeOutputs(compilation, destination);
  });
  if (outputs === null) return buildShader(task, options, trace, context);
  outputs.files.forEach((file) => trace.written.add(file));
  const inputs = [...trace.inputs].filter((path) => statOf(path) !== null).sort();
  return {
    ...reportInstallation(backend),
    package: shader.name,
    target: settings.target,
    ...outputs,
    inputs,
  };
}

/** cargo mends a stale lockfile as it builds, and may lock another spirv-std than we foresaw. */
function isOtherSourceLocked(choice: Choice, backend: LeasedBackend, context: Context): boolean {
  const source = choice.request === null && readProject(choice.query, context.env).source;
  return source ? revisionOf(source) !== revisionOf(backend.source) : false;
}
