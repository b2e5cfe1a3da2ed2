// Watching is by polling. A shader has few inputs, and polling is indifferent to how an editor
// saves, to replaced folders, and to file systems without events, as in containers.
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readProject } from '../project/project';
import type { Context } from '../support/context';
import { type RgpuError, hasCode, toRgpuError } from '../support/errors';
import { filesUnder, isInside, statOf } from '../support/read';
import { type ShaderBuild, buildShader } from './build';
import type { ShaderRequest } from './plan';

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
    const stats = statOf(path);
    const stamp = stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : 'absent';
    snapshot.set(path, { stamp, changedAt: stats?.ctimeMs ?? 0 });
  }
  return snapshot;
}

function isSame(a: Snapshot, b: Snapshot): boolean {
  return a.size === b.size && [...a].every(([path, { stamp }]) => b.get(path)?.stamp === stamp);
}

function watchedBy({ plan, inputs, outcome }: ShaderBuild): Watched {
  const outputs = outcome instanceof Error ? [] : outcome.files;
  return {
    inputs: new Set(inputs),
    written: new Set([plan.workspaceTarget, plan.targetFolder, ...outputs]),
  };
}

/** For a build that failed before it had a plan. */
function projectFiles(request: ShaderRequest, context: Context): Watched {
  try {
    return { inputs: new Set(readProject(request.crate, context).inputs), written: new Set() };
  } catch {
    return { inputs: new Set(), written: new Set() };
  }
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

/** Returns once something differs from `seen` and has stopped changing. */
async function waitForChange(
  watched: Watched,
  seen: Snapshot,
  signal: AbortSignal | undefined,
): Promise<void> {
  let previous = seen;
  while (!signal?.aborted) {
    await sleep(POLL_MS);
    const current = takeSnapshot(watched);
    if (!isSame(current, seen) && isSame(current, previous)) return;
    previous = current;
  }
}

/** Yields each build, and ends when cancelled. Each has a new context, and so its own warnings. */
export async function* watchShader(
  first: ShaderRequest,
  newContext: () => Context,
): AsyncGenerator<ShaderBuild | RgpuError> {
  const later = { ...first, policy: { ...first.policy, replacement: null } };
  let watched: Watched = { inputs: new Set(), written: new Set() };
  let lease: AsyncDisposable | null = null;
  try {
    for (
      let request = first, context = newContext();
      !context.signal?.aborted;
      request = later, context = newContext()
    ) {
      const [before, startedAt] = [takeSnapshot(watched), Date.now()];
      const build = await buildShader(request, context).catch(toRgpuError);
      if (!(build instanceof Error)) {
        await lease?.[Symbol.asyncDispose]();
        lease = build;
      }
      const outcome = build instanceof Error ? build : build.outcome;
      if (hasCode(outcome, 'cancelled')) return;
      // With no crate in sight there is nothing to watch, and no edit mends wrong usage.
      if (build instanceof Error && request === first && !MENDED_BY_EDITS.includes(build.code))
        throw build;
      const now = build instanceof Error ? projectFiles(request, context) : watchedBy(build);
      const knowsSources = request.mode === 'build' && !(outcome instanceof Error);
      watched = knowsSources ? now : widened(now, watched, request.crate.dir);

      // What was saved during the build counts as not yet seen.
      const seen = takeSnapshot(watched);
      for (const [path, { changedAt }] of seen) {
        const isOurs =
          isInside(path, context.home) || (request === first && basename(path) === 'Cargo.lock');
        const unseen = changedAt >= startedAt ? { stamp: 'unseen', changedAt } : undefined;
        const earlierState = before.get(path) ?? unseen;
        if (earlierState && !isOurs) seen.set(path, earlierState);
      }
      yield build;
      await waitForChange(watched, seen, context.signal);
    }
  } finally {
    await lease?.[Symbol.asyncDispose]();
  }
}
