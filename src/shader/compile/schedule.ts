// Compiles the shader packages that share a backend (Rust-GPU's codegen library). Each gets a run
// of cargo to itself, since cargo would unify the features of packages that it builds together. A
// target folder admits one cargo at a time, so parallel runs go in lanes: each lane is a separate
// target folder, which starts with a copy of the dependencies that the first run compiled.
import { stripVTControlCharacters } from 'node:util';
import { shareBackend } from '../../backend/share';
import type { Core } from '../../cache/core';
import { jobLimit } from '../../project/cargo-config';
import type { ShaderPackage } from '../../project/project';
import { type Context, type ProgressEvent, detail, throwIfCancelled } from '../../support/context';
import { FileContents } from '../../support/file-contents';
import { groupBy } from '../../support/group';
import { takeLock } from '../../support/lock';
import { isStatusLine } from '../../toolchain/cargo-output';
import { dependsOnUsersFiles, isWrittenByBuild } from '../inputs';
import { resolutionFiles } from '../plan/lockfile';
import { type ShaderPlan, cargoFolderOf } from '../plan/plan';
import { laneFolder, ownPath } from '../target-folder';
import { type CompiledShader, compileShader, notCompiled, readModules } from './compile';
import { coreForBuild } from './core';
import { CargoFolder } from './freshness';
import { buildSignature, recallBuild, recordBuild } from './last-build';
import { copyUnits, unitFiles } from './units';

/** Each lane costs a copy of the dependencies, and the memory of one more rustc. */
const MOST_LANES = 8;

/** A run of cargo that is still to be made. */
interface CargoRun {
  plan: ShaderPlan;
  core: Core | null;
  lane: number;
  folder: CargoFolder;
  /**
   * A digest of the build's settings and environment. It is stored with the result, so that an
   * identical later build can skip cargo. With null, the result is not stored.
   */
  signature: string | null;
}

/**
 * Returns the digests of the Cargo.toml files, config files and lockfile that decide the
 * workspace's dependencies, as one text. It returns null if one of them cannot be read.
 */
function workspaceStateOf({ selection }: ShaderPlan, contents: FileContents): string | null {
  const files = resolutionFiles(selection.members.selection);
  const states = files.map((path) => contents.stateOf(path, 'content'));
  return states.includes(null) ? null : states.join();
}

async function recall(
  plan: ShaderPlan,
  signature: string | null,
  contents: FileContents,
  context: Context,
): Promise<CompiledShader | null> {
  const last = signature === null ? null : recallBuild(plan, signature, contents);
  if (!last) return null;
  const { inputs, resultFile, warnings } = last;
  detail(context, `nothing has changed for ${plan.shader.name}, so cargo is not run`);
  for (const text of warnings) context.report({ type: 'output', text });
  return {
    plan,
    outcome: await readModules(plan, resultFile, context),
    inputs,
    units: [],
    resultFile,
  };
}

/**
 * Runs cargo for one package. `jobs` is given when several cargos run at once. It limits this one's
 * parallel jobs, and the output is then held back until the end so that runs do not interleave.
 */
async function runCargo(
  { plan, core, folder, signature }: CargoRun,
  jobs: number | undefined,
  contents: FileContents,
  context: Context,
): Promise<CompiledShader> {
  const lines: string[] = [];
  const report = (event: ProgressEvent): void => {
    if (event.type === 'output') lines.push(event.text);
    if (event.type !== 'output' || jobs === undefined) context.report(event);
  };
  const compiled = await compileShader(plan, core, folder, jobs, { ...context, report }).catch(
    (error) => notCompiled(plan, error, context),
  );
  const plain = stripVTControlCharacters;
  for (const text of jobs === undefined ? [] : lines)
    if (!/^\s+(Blocking|Finished) /.test(plain(text))) context.report({ type: 'output', text });

  const { outcome, inputs, resultFile } = compiled;
  if (signature !== null && resultFile !== null && outcome && !(outcome instanceof Error)) {
    const warnings = lines.filter((text) => !isStatusLine(plain(text)));
    const modules = [resultFile, ...outcome.files];
    await recordBuild(plan, signature, { inputs, resultFile, warnings, modules }, contents);
  }
  return compiled;
}

/**
 * Copies the dependencies that the `first` run compiled into the lanes of the `others`. Crates that
 * depend on the user's files are left out, because only the first run's lane tracks those files, so
 * another lane could not tell when its copy is outdated.
 */
async function seedLanes(
  first: CargoRun,
  { units, inputs }: CompiledShader,
  others: CargoRun[],
): Promise<void> {
  const lanes = new Set(others.map(({ folder }) => folder.path));
  lanes.delete(first.folder.path);
  if (lanes.size === 0) return;
  const downloaded = units.filter(({ name }) => !dependsOnUsersFiles(inputs, name));
  const files = [...unitFiles(downloaded, first.folder.path).values()].flat();
  for (const lane of lanes) await copyUnits({ folder: first.folder.path, files }, lane);
}

async function runInLanes(
  runs: CargoRun[],
  jobs: number,
  contents: FileContents,
  context: Context,
): Promise<CompiledShader[]> {
  const results: CompiledShader[] = [];
  const waiting: CargoRun[] = [];
  const alike = groupBy(runs, ({ plan, core }) => `${plan.targetFolder} ${core?.name}`);
  for (const [first, ...others] of alike.values()) {
    if (!first) continue;
    const compiled = await runCargo(first, undefined, contents, context);
    results.push(compiled);
    throwIfCancelled(context);
    await seedLanes(first, compiled, others);
    waiting.push(...others);
  }
  const queues = [...groupBy(waiting, ({ lane }) => lane).values()];
  const work = async (queue: CargoRun[]): Promise<void> => {
    const share = Math.floor(jobs / queues.length);
    for (const run of queue)
      if (!context.signal?.aborted) results.push(await runCargo(run, share, contents, context));
  };
  // The locks on the target folders are released once this function ends. So a failure in one lane
  // is thrown only after the cargos of all other lanes have exited.
  for (const ended of await Promise.allSettled(queues.map(work)))
    if (ended.status === 'rejected') throw ended.reason;
  throwIfCancelled(context);
  return results;
}

async function compileLocked(
  cores: Map<ShaderPlan, Core | null>,
  packages: ShaderPackage[],
  context: Context,
): Promise<CompiledShader[]> {
  const plans = [...cores.keys()];
  const [first] = plans;
  if (!first) return [];
  const contents = new FileContents((file, folder) =>
    plans.some((plan) => isWrittenByBuild(file, folder, plan)),
  );
  const jobs = jobLimit(first.project.workspaceRoot, context);
  const lanes = Math.min(jobs, packages.length, MOST_LANES);
  // A null here makes cargo run even if nothing has changed. That is chosen for a single package,
  // where skipping cargo would save only a tenth of a second.
  const workspaceState = packages.length > 1 ? workspaceStateOf(first, contents) : null;

  const results: CompiledShader[] = [];
  const folders = new Map<string, CargoFolder>();
  const runs: CargoRun[] = [];
  for (const [plan, core] of cores) {
    const signature = buildSignature(plan, core, workspaceState, context);
    const recalled = await recall(plan, signature, contents, context);
    if (recalled) {
      results.push(recalled);
      continue;
    }
    // A package keeps its lane from build to build, whichever others are built with it.
    const lane = packages.findIndex(({ name }) => name === plan.shader.name) % lanes;
    const path = laneFolder(cargoFolderOf(plan), lane);
    const folder = folders.get(path) ?? new CargoFolder(path, plans, contents);
    folders.set(path, folder);
    runs.push({ plan, core, lane, folder, signature });
  }
  results.push(...(await runInLanes(runs, jobs, contents, context)));
  for (const folder of folders.values()) await folder.close();
  return results;
}

/**
 * Runs `work` while holding a lock of our own on each target folder. cargo's lock is not enough: it
 * ends when cargo exits, and another build could then overwrite the compiled shaders before we have
 * read them.
 */
async function withTargetFolders<T>(
  [folder, ...others]: string[],
  context: Context,
  work: () => Promise<T>,
): Promise<T> {
  if (folder === undefined) return work();
  const lock = {
    path: ownPath(folder, 'lock'),
    purpose: `compiling in ${folder}`,
    exclusive: true,
  };
  await using _lock = await takeLock(lock, context);
  return await withTargetFolders(others, context, work);
}

/**
 * Returns one result for each plan, in any order. The plans share a backend, and `packages` lists
 * all selected packages of that backend, including those that have no plan this time.
 */
export async function compileShaders(
  plans: ShaderPlan[],
  packages: ShaderPackage[],
  context: Context,
): Promise<CompiledShader[]> {
  const withoutCore: CompiledShader[] = [];
  const cores = new Map<ShaderPlan, Core | null>();
  const secondsForCore = new Map<ShaderPlan, number>();
  for (const plan of plans) {
    try {
      const start = performance.now();
      cores.set(plan, await coreForBuild(plan.backend, plan.settings, context));
      secondsForCore.set(plan, (performance.now() - start) / 1000);
    } catch (error) {
      throwIfCancelled(context);
      withoutCore.push(notCompiled(plan, error, context));
    }
  }
  const [first] = cores.keys();
  // With `--push`, this uploads the backend to a registry. It comes after Rust's `core` library has
  // been compiled for each package above, so that the upload includes those libraries.
  if (first) await shareBackend(first.backend.entry, first.request, context);
  const folders = [...new Set([...cores.keys()].map(({ targetFolder }) => targetFolder))].sort();
  const compiled = await withTargetFolders(folders, context, () =>
    compileLocked(cores, packages, context),
  );
  for (const { plan, timings } of compiled)
    if (timings) timings.dependencies += secondsForCore.get(plan) ?? 0;
  return [...withoutCore, ...compiled];
}
