// Watching is by polling. A shader has few inputs, and polling is indifferent to how an editor
// saves, to replaced folders, and to file systems without events, as in containers.
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readProject } from '../project/project';
import type { Context } from '../support/context';
import { type RgpuError, hasCode, toRgpuError } from '../support/errors';
import { fileStamp, filesUnder, isInside, statOf } from '../support/read';
import { buildShaders } from './build';
import type { ShaderRequest } from './plan/plan';
import type { ShaderBuild } from './run-plans';

const POLL_MS = 150;
const MENDED_BY_EDITS = [
  'manifest-invalid',
  'lockfile-invalid',
  'settings-invalid',
  'unresolved',
  'build-failed',
  'compile-failed',
];

interface Watched {
  inputs: Set<string>;
  /** Files and folders that the build itself writes. */
  written: Set<string>;
}

type Snapshot = Map<string, { stamp: string; changedAt: number }>;

function takeSnapshot({ inputs, written }: Watched): Snapshot {
  const snapshot: Snapshot = new Map();
  const isWritten = (path: string): boolean => [...written].some((it) => isInside(path, it));
  for (const path of [...inputs].flatMap((input) => filesUnder(input))) {
    if (!inputs.has(path) && isWritten(path)) continue;
    snapshot.set(path, { stamp: fileStamp(path), changedAt: statOf(path)?.ctimeMs ?? 0 });
  }
  return snapshot;
}

function isSame(a: Snapshot, b: Snapshot): boolean {
  return a.size === b.size && [...a].every(([path, { stamp }]) => b.get(path)?.stamp === stamp);
}

const NOTHING: Watched = { inputs: new Set(), written: new Set() };

/** One package's inputs, and their state that its last build saw. */
interface Watch {
  watched: Watched;
  seen: Snapshot;
}

/** For a build that failed before it had a plan. */
function projectFiles(request: ShaderRequest, context: Context): Watched {
  try {
    return { ...NOTHING, inputs: new Set(readProject(request.crate, context).inputs) };
  } catch {
    return NOTHING;
  }
}

function watchedAfter(
  { shader, plan, inputs, outcome }: ShaderBuild,
  earlier: Watched,
  request: ShaderRequest,
  context: Context,
): Watched {
  if (!plan) {
    const crate = { dir: shader.dir, packages: [shader.name] };
    return widened(projectFiles({ ...request, crate }, context), earlier, shader.dir);
  }
  const outputs = outcome instanceof Error ? [] : outcome.files;
  const written = new Set([plan.workspaceTarget, plan.targetFolder, ...outputs]);
  const now = { inputs: new Set(inputs), written };
  const knowsSources = request.mode === 'build' && !(outcome instanceof Error);
  return knowsSources ? now : widened(now, earlier, shader.dir);
}

/** After a check or a failure cargo names no sources, and the mend may be a file that does not exist yet. */
function widened(now: Watched, earlier: Watched, dir: string): Watched {
  const inputs = [...now.inputs, ...earlier.inputs];
  const packages = inputs.filter((path) => basename(path) === 'Cargo.toml').map(dirname);
  const usual = [dir, ...packages].flatMap((folder) =>
    ['Cargo.toml', 'Cargo.lock', 'build.rs', 'src'].map((name) => join(folder, name)),
  );
  return {
    inputs: new Set([...inputs, ...usual]),
    written: new Set([...now.written, ...earlier.written]),
  };
}

/** Returns once something differs from what was seen and has stopped changing. */
async function waitForChange(watches: Watch[], signal: AbortSignal | undefined): Promise<void> {
  const seen = watches.map((it) => it.seen);
  const areSame = (a: Snapshot[], b: Snapshot[]): boolean =>
    a.every((it, index) => isSame(it, b[index] ?? it));
  let previous = seen;
  while (!signal?.aborted) {
    await sleep(POLL_MS);
    const current = watches.map(({ watched }) => takeSnapshot(watched));
    if (!areSame(current, seen) && areSame(current, previous)) return;
    previous = current;
  }
}

/** What was saved during the build counts as not yet seen. */
function startWatch(
  watched: Watched,
  before: Snapshot | undefined,
  startedAt: number,
  isOurs: (path: string) => boolean,
): Watch {
  const seen = takeSnapshot(watched);
  for (const [path, { changedAt }] of seen) {
    const unseen = changedAt >= startedAt ? { stamp: 'unseen', changedAt } : undefined;
    const earlierState = before?.get(path) ?? unseen;
    if (earlierState && !isOurs(path)) seen.set(path, earlierState);
  }
  return { watched, seen };
}

/** The name under which a failure that concerns no one package is watched. */
const WHOLE_PROJECT = '';

/**
 * Yields each package's build, at first for all and then for those that a change reaches, and ends
 * when cancelled. Each round has a new context, and so its own warnings.
 */
export async function* watchShaders(
  first: ShaderRequest,
  newContext: () => Context,
): AsyncGenerator<ShaderBuild | RgpuError> {
  const later = { ...first, policy: { ...first.policy, replacement: null } };
  const watches = new Map<string, Watch>();
  let leases: AsyncDisposable | null = null;
  try {
    for (
      let request = first, context = newContext();
      !context.signal?.aborted;
      request = later, context = newContext()
    ) {
      const before = new Map([...watches].map(([name, it]) => [name, takeSnapshot(it.watched)]));
      const isReached = (name: string): boolean => {
        const [watch, now] = [watches.get(name), before.get(name)];
        return !watch || !now || watches.has(WHOLE_PROJECT) || !isSame(now, watch.seen);
      };
      const startedAt = Date.now();
      const isOurs = (path: string): boolean =>
        isInside(path, context.home) || (request === first && basename(path) === 'Cargo.lock');
      const run = await buildShaders(request, context, isReached).catch(toRgpuError);
      if (hasCode(run, 'cancelled')) return;
      if (run instanceof Error) {
        // With no crate in sight there is nothing to watch, and no edit mends wrong usage.
        if (request === first && !MENDED_BY_EDITS.includes(run.code)) throw run;
        const all = [...watches.values()].map(({ watched }) => watched);
        const watched = all.reduce(
          (sum, it) => widened(sum, it, request.crate.dir),
          widened(projectFiles(request, context), NOTHING, request.crate.dir),
        );
        const states = new Map([...before.values()].flatMap((it) => [...it]));
        watches.clear();
        watches.set(WHOLE_PROJECT, startWatch(watched, states, startedAt, isOurs));
        yield run;
      } else {
        await leases?.[Symbol.asyncDispose]();
        leases = run;
        for (const build of run.builds) {
          const name = watches.has(build.shader.name) ? build.shader.name : WHOLE_PROJECT;
          const watched = watchedAfter(
            build,
            watches.get(name)?.watched ?? NOTHING,
            request,
            context,
          );
          watches.set(build.shader.name, startWatch(watched, before.get(name), startedAt, isOurs));
        }
        const names = new Set(
          [...run.packages, ...run.builds.map((it) => it.shader)].map((it) => it.name),
        );
        for (const name of watches.keys()) if (!names.has(name)) watches.delete(name);
        yield* run.builds;
      }
      await waitForChange([...watches.values()], context.signal);
    }
  } finally {
    await leases?.[Symbol.asyncDispose]();
  }
}
