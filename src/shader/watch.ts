// Builds shaders again whenever their inputs change. The inputs are the files that a build depends
// on, and inputs.ts lists them. A round is one pass that builds the affected packages.
import { join, relative } from 'node:path';
import { readProject } from '../project/project';
import { type Context, step } from '../support/context';
import { type RgpuError, hasCode, toRgpuError } from '../support/errors';
import { mayHaveChangedSince } from '../support/file-contents';
import { type Snapshot, changedPaths, waitForChange } from '../support/file-watcher';
import { groupBy } from '../support/group';
import { fileStamp, filesUnder, realPath } from '../support/read';
import { type ShaderBuild, type ShaderRun, buildShaders } from './build';
import { configPaths, inputPaths, isWrittenByBuild } from './inputs';
import type { ShaderPlan } from './plan/plan';
import { isPerPackage, selectedPackages } from './plan/select';
import type { ShaderRequest } from './request';

/**
 * The codes of the errors that editing a file can fix. If the first round fails with any other
 * error before it gets as far as compiling, the watch ends.
 */
const FIXED_BY_EDITS = [
  'manifest-invalid',
  'lockfile-invalid',
  'settings-invalid',
  'unresolved',
  'build-failed',
  'compile-failed',
];

/**
 * This stands in for a package's name as the key of what is watched after a failure that concerns
 * no single package.
 */
const WHOLE_PROJECT = '';

/** The files and folders that one package's build depends on. */
interface Watched {
  paths: Set<string>;
  /**
   * The plans of the package's latest build, one for each target. They tell which files the build
   * itself writes, so that changes to those are ignored.
   */
  plans: ShaderPlan[];
  /** The state of each file at or under `paths`, as the last build saw it. */
  seen: Snapshot;
}

function filesAt(path: string): string[] {
  try {
    return filesUnder(path);
  } catch {
    // If a folder is too large or unreadable, only the folder itself is watched, and not its files.
    return [path];
  }
}

function takeSnapshot({ paths, plans }: Omit<Watched, 'seen'>): Snapshot {
  const files = [...paths].flatMap((path) =>
    filesAt(path).filter(
      (file) => file === path || !plans.some((it) => isWrittenByBuild(file, path, it)),
    ),
  );
  return new Map(files.map((file) => [file, fileStamp(file)]));
}

function merged(snapshots: Snapshot[]): Snapshot {
  return new Map(snapshots.flatMap((it) => [...it]));
}

/** Returns what to watch after a failure that came before cargo ran, when no inputs are known. */
function projectPaths(crate: ShaderRequest['crate'], context: Context): string[] {
  const usual = ['Cargo.toml', 'Cargo.lock', 'build.rs', 'src'].map((it) => join(crate.dir, it));
  try {
    return [...usual, ...configPaths(crate.dir, context), ...readProject(crate, context).inputs];
  } catch {
    return usual;
  }
}

/**
 * Returns the paths to watch after a build. A build that stopped early has not found all of its
 * inputs, so the paths that were watched before it (`earlier`) stay watched.
 */
function pathsAfter(
  { shader, inputs }: ShaderBuild,
  earlier: Iterable<string>,
  context: Context,
): string[] {
  if (inputs?.isComplete) return inputPaths(inputs);
  const usual = projectPaths({ dir: shader.dir, packages: [shader.name] }, context);
  return [...(inputs ? inputPaths(inputs) : []), ...usual, ...earlier];
}

/** When a round began, and the state of the watched files at that moment. */
interface Round {
  before: Snapshot;
  startedAt: number;
}

/**
 * Takes the snapshot that later states of `paths` are compared with. A file that was saved during
 * the round is made to differ from the snapshot, because the build may have missed that change.
 */
function startWatching(paths: string[], plans: ShaderPlan[], round: Round): Watched {
  const watched = { paths: new Set(paths), plans };
  const seen = takeSnapshot(watched);
  // A first build may itself install the compiler backend and write the lockfile. Neither change
  // should start another round.
  const isOwn = (path: string): boolean =>
    path === plans[0]?.backend.entry.path || path.endsWith('Cargo.lock');
  for (const path of seen.keys()) {
    const earlier = round.before.get(path);
    if (earlier !== undefined) seen.set(path, earlier);
    else if (!isOwn(path) && mayHaveChangedSince(path, round.startedAt)) seen.set(path, 'unseen');
  }
  return { ...watched, seen };
}

/** Brings `watches`, which has an entry for each package, up to date after a round. */
function updateWatches(
  watches: Map<string, Watched>,
  run: ShaderRun | RgpuError,
  request: ShaderRequest,
  round: Round,
  context: Context,
): void {
  if (run instanceof Error) {
    const earlier = [...watches.values()];
    const paths = [
      ...projectPaths(request.crate, context),
      ...earlier.flatMap((it) => [...it.paths]),
    ];
    watches.clear();
    watches.set(WHOLE_PROJECT, startWatching(paths, earlier[0]?.plans ?? [], round));
    return;
  }
  for (const [name, builds] of groupBy(run.builds, ({ shader }) => shader.name)) {
    const earlier = watches.get(name) ?? watches.get(WHOLE_PROJECT);
    const paths = builds.flatMap((it) => pathsAfter(it, earlier?.paths ?? [], context));
    const planned = builds.flatMap(({ plan }) => plan ?? []);
    const plans = planned.length > 0 ? planned : (earlier?.plans ?? []);
    watches.set(name, startWatching(paths, plans, round));
  }
  const names = new Set(selectedPackages(run.selection).map(({ name }) => name));
  for (const name of watches.keys()) if (!names.has(name)) watches.delete(name);
}

/**
 * Prints the time and the changed file that caused a rebuild, to set the rebuild's output apart
 * from the errors of the previous build.
 */
function announce([first, ...others]: string[], context: Context): void {
  if (first === undefined) return;
  const time = new Date().toTimeString().slice(0, 8);
  const more = others.length > 0 ? ` and ${others.length} more` : '';
  step(context, `[${time}] ${relative(realPath(context.cwd), first)}${more} changed`);
}

/**
 * Returns the error of a round that failed as a whole, or whose single package failed before it
 * could be compiled. For any other round it returns null.
 */
function failureBeforePlan(run: ShaderRun | RgpuError): RgpuError | null {
  if (run instanceof Error) return run;
  const [build] = run.builds;
  return build?.plan === null && !isPerPackage(run.selection) ? build.outcome : null;
}

/**
 * Yields each package's build, at first for all packages and then for those whose inputs changed,
 * until it is cancelled. A context shows each warning only once, so every round gets a new one.
 */
export async function* watchShaders(
  first: ShaderRequest,
  newContext: () => Context,
): AsyncGenerator<ShaderBuild | RgpuError> {
  // `--rebuild` and `--from-file` replace the backend once, and not at every change.
  const later = { ...first, policy: { ...first.policy, replacement: null } };
  const watches = new Map<string, Watched>();
  const snapshotOfAll = (): Snapshot => merged([...watches.values()].map(takeSnapshot));
  let leases: AsyncDisposable | null = null;
  try {
    for (let request = first; ; request = later) {
      const context = newContext();
      if (context.signal?.aborted) return;
      const round = { before: snapshotOfAll(), startedAt: Date.now() };
      const changes = new Map(
        [...watches].map(([name, it]) => [name, changedPaths(takeSnapshot(it), it.seen)]),
      );
      announce([...new Set([...changes.values()].flat())], context);
      const isReached = (name: string): boolean => changes.get(name)?.length !== 0;
      const isWanted = request === first ? undefined : isReached;
      const run = await buildShaders(request, context, isWanted).catch(toRgpuError);
      if (hasCode(run, 'cancelled')) return;
      if (!(run instanceof Error)) {
        await leases?.[Symbol.asyncDispose]();
        leases = run;
      }
      const failure = request === first ? failureBeforePlan(run) : null;
      if (failure && !FIXED_BY_EDITS.includes(failure.code)) throw failure;

      updateWatches(watches, run, request, round, context);
      yield* run instanceof Error ? [run] : run.builds;
      const all = [...watches.values()];
      const root = all[0]?.plans[0]?.project.workspaceRoot ?? request.crate.dir;
      await waitForChange(snapshotOfAll, merged(all.map(({ seen }) => seen)), root, context.signal);
    }
  } finally {
    await leases?.[Symbol.asyncDispose]();
  }
}
