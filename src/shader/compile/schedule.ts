// Compiles the packages that share a backend. Each gets a run of cargo to itself, since cargo would
// unify the features of packages in one run. A target folder admits one cargo at a time, so parallel
// runs have a folder each, which starts with the dependencies that the first run compiled.
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { Core } from '../../cache/core';
import { jobLimit } from '../../project/cargo-config';
import { type Context, type ProgressEvent, throwIfCancelled } from '../../support/context';
import { toRgpuError } from '../../support/errors';
import { groupBy } from '../../support/group';
import { fileStamp } from '../../support/read';
import { isStatusLine } from '../../toolchain/cargo-output';
import { type CompiledShader, type Lane, compileShader } from './compile';
import type { ShaderPlan } from '../plan/plan';
import { buildSignature, recallBuild, recordBuild } from './last-build';
import { supplyUnits, unitFiles } from './units';

/** Each lane costs a copy of the dependencies, and a rustc's memory. */
const MOST_LANES = 8;

export interface Job {
  plan: ShaderPlan;
  core: Core | null;
  /** Its place among the backend's packages, by which it stays in one lane from build to build. */
  place: number;
  /** Called once, before cargo works in that lane again. */
  finish: (compiled: CompiledShader) => Promise<void>;
}

interface Task extends Job {
  lane: number;
  signature: string | null;
}

function laneFolder({ plan, lane }: Task): string {
  return lane === 0 ? plan.targetFolder : join(plan.targetFolder, `lane${lane}`);
}

/** With `jobs` it runs beside others, and its output is held until it ends, so that none mixes. */
async function runTask(task: Task, jobs: Lane['jobs'], context: Context): Promise<CompiledShader> {
  const { plan, core, signature } = task;
  const [folder, startedAt] = [laneFolder(task), Date.now()];
  const lines: string[] = [];
  const report = (event: ProgressEvent): void => {
    if (event.type === 'output') lines.push(event.text);
    if (event.type !== 'output' || jobs === undefined) context.report(event);
  };
  const compiled = await compileShader(plan, core, { folder, jobs }, { ...context, report }).catch(
    (error): CompiledShader => ({
      failure: toRgpuError(error),
      result: null,
      inputs: [],
      units: [],
    }),
  );
  const plain = stripVTControlCharacters;
  for (const text of jobs === undefined ? [] : lines)
    if (!/^\s+(Blocking|Finished) /.test(plain(text))) context.report({ type: 'output', text });
  const output = lines.filter((text) => !isStatusLine(plain(text)));
  if (signature !== null)
    await recordBuild(plan, { ...compiled, signature, folder, startedAt, output }, context);
  await task.finish(compiled);
  return compiled;
}

/** The user's own libraries too: within one workspace, cargo does not mistake them for others. */
async function shareDependencies(
  leader: Task,
  { units }: CompiledShader,
  followers: Task[],
): Promise<void> {
  if (followers.length === 0) return;
  const folder = laneFolder(leader);
  const dependencies = units.filter(({ packageDir }) => packageDir !== leader.plan.shader.dir);
  const files = [...unitFiles(dependencies, folder).values()].flat();
  for (const other of new Set(followers.map(laneFolder)))
    if (other !== folder) await supplyUnits({ folder, files }, other);
}

/** `total` counts the backend's packages, also those that have no job. The caller locks the target folders. */
export async function compileAll(
  all: Job[],
  total: number,
  shared: string[],
  context: Context,
): Promise<void> {
  const jobs = jobLimit(all[0]?.plan.project.workspaceRoot ?? context.cwd, context);
  const lanes = Math.min(jobs, total, MOST_LANES);
  const projectStamp = shared.map((path) => `${path} ${fileStamp(path)}`).join();
  const tasks: Task[] = [];
  for (const job of all) {
    const signature = buildSignature(job.plan, job.core, projectStamp, context);
    const recalled = signature === null ? null : recallBuild(job.plan, signature, context);
    if (recalled) await job.finish(recalled);
    else tasks.push({ ...job, signature, lane: job.place % lanes });
  }

  const waiting: Task[] = [];
  const alike = groupBy(tasks, ({ plan, core }) => `${plan.targetFolder} ${core?.name}`);
  for (const [leader, ...followers] of alike.values()) {
    if (!leader) continue;
    const compiled = await runTask(leader, undefined, context);
    throwIfCancelled(context);
    await shareDependencies(leader, compiled, followers);
    waiting.push(...followers);
  }
  const queues = [...groupBy(waiting, ({ lane }) => lane).values()];
  const work = async (queue: Task[]): Promise<void> => {
    const share = Math.floor(jobs / queues.length);
    for (const task of queue) if (!context.signal?.aborted) await runTask(task, share, context);
  };
  // No cargo may outlive the locks, so even a failure waits for all.
  for (const ended of await Promise.allSettled(queues.map(work)))
    if (ended.status === 'rejected') throw ended.reason;
  throwIfCancelled(context);
}
