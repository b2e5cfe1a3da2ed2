// Watching is by polling. A shader has few inputs, and polling is indifferent to how an editor
// saves, to replaced folders, and to file systems without events, as in containers.
import { basename, dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from '../support/context';
import { type RgpuError, toRgpuError } from '../support/errors';
import { statOf } from '../support/read';
import { type BuildResult, type Trace, buildShader, newTrace, releaseLeases } from './build';
import { filesUnder, isInside } from './inputs';
import type { BuildOptions } from './options';

const POLL_MS = 150;
const MENDED_BY_EDITS = [
  'manifest-invalid',
  'lockfile-invalid',
  'settings-invalid',
  'unresolved',
  'build-failed',
];

export interface WatchOptions extends BuildOptions {
  /** Default: `build`. */
  mode?: 'build' | 'check' | 'clippy';
  clippyArgs?: string[];
  onBuild?: (result: BuildResult) => void;
  /** A failed build does not end the watch. */
  onError?: (error: RgpuError) => void;
}

type Snapshot = Map<string, { stamp: string; changedAt: number }>;

function takeSnapshot({ inputs, written }: Trace): Snapshot {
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

/** After a check or a failure cargo names no sources, and the mend may be a file that does not exist yet. */
function widen(trace: Trace, earlier: Trace, dir: string): void {
  for (const key of ['inputs', 'written'] as const)
    earlier[key].forEach((path) => trace[key].add(path));
  const packages = [...trace.inputs].filter((path) => basename(path) === 'Cargo.toml').map(dirname);
  for (const folder of [dir, ...packages]) {
    for (const name of ['Cargo.toml', 'Cargo.lock', 'build.rs', 'src'])
      trace.inputs.add(join(folder, name));
  }
}

/** Returns once something differs from `seen` and has stopped changing. */
async function waitForChange(
  trace: Trace,
  seen: Snapshot,
  signal: AbortSignal | undefined,
): Promise<void> {
  let previous = seen;
  while (!signal?.aborted) {
    await sleep(POLL_MS);
    const current = takeSnapshot(trace);
    if (!isSame(current, seen) && isSame(current, previous)) return;
    previous = current;
  }
}

/** `newContext` is called for each build, so that each has its own warnings. Ends when cancelled. */
export async function watchShader(options: WatchOptions, newContext: () => Context): Promise<void> {
  const task = { mode: options.mode ?? 'build', trailing: options.clippyArgs ?? [] };
  let trace = newTrace();
  let current = options;
  try {
    for (let isFirst = true; !options.signal?.aborted; isFirst = false) {
      const context = newContext();
      const earlier = trace;
      const [before, startedAt] = [takeSnapshot(earlier), Date.now()];
      trace = newTrace();
      const outcome = await buildShader(task, current, trace, context).catch(toRgpuError);
      if (trace.leases.length === 0) trace.leases = earlier.leases.splice(0);
      await releaseLeases(earlier);
      if (outcome instanceof Error) {
        if (outcome.code === 'cancelled') return;
        // With no crate in sight there is nothing to watch, and no edit mends wrong usage.
        const isHopeless = !MENDED_BY_EDITS.includes(outcome.code) && trace.written.size === 0;
        if (isFirst && isHopeless) throw outcome;
      }
      if (outcome instanceof Error || task.mode !== 'build') {
        widen(trace, earlier, resolve(context.cwd, options.dir ?? '.'));
      }
      current = { ...options, rebuild: false, fromFile: undefined };

      // What was saved during the build counts as not yet seen.
      const seen = takeSnapshot(trace);
      for (const [path, { changedAt }] of seen) {
        const isOurs = isInside(path, context.home) || (isFirst && basename(path) === 'Cargo.lock');
        const unseen = changedAt >= startedAt ? { stamp: 'unseen', changedAt } : undefined;
        const earlierState = before.get(path) ?? unseen;
        if (earlierState && !isOurs) seen.set(path, earlierState);
      }
      if (outcome instanceof Error) options.onError?.(outcome);
      else options.onBuild?.(outcome);
      await waitForChange(trace, seen, options.signal);
    }
  } finally {
    await releaseLeases(trace);
  }
}
