// Defines `Context`, through which the library gets its environment and reports its progress.

import type { DiagnosisCode } from './diagnoses';
import { cancelled } from './errors';

export type Environment = Record<string, string | undefined>;

export type ProgressEvent =
  /** Announces that a piece of work starts, or that we are waiting for something. */
  | { type: 'step'; message: string }
  | { type: 'warning'; message: string; diagnosis?: DiagnosisCode }
  /** Information for troubleshooting, such as a command line. The CLI shows it only with `-v`. */
  | { type: 'detail'; message: string }
  /** Sent repeatedly during a long task. `current` names the crate or file being worked on. */
  | {
      type: 'progress';
      label: string;
      unit: 'crates' | 'bytes';
      done: number;
      total: number | null;
      current?: string;
      /** A rough estimate of the remaining time, if one is available. */
      secondsLeft?: number;
    }
  | { type: 'progress-end' }
  /** A line of compiler output, to be shown unchanged. */
  | { type: 'output'; text: string };

/**
 * The caller's environment and callbacks. Library code uses these instead of `process.env` and the
 * console, so that the CLI, other programs and tests can each supply their own.
 */
export interface Context {
  env: Environment;
  cwd: string;
  /** The absolute path of rgpu-toolchain's cache folder, which may not exist yet. */
  home: string;
  offline: boolean;
  signal: AbortSignal | undefined;
  report: (event: ProgressEvent) => void;
  /** Asks the user a yes-or-no question. It is null if the run is not interactive. */
  confirm: ((question: string) => Promise<boolean>) | null;
}

export function step(context: Context, message: string): void {
  context.report({ type: 'step', message });
}

export function warn(context: Context, message: string): void {
  context.report({ type: 'warning', message });
}

export function detail(context: Context, message: string): void {
  context.report({ type: 'detail', message });
}

export function throwIfCancelled(context: Context): void {
  if (context.signal?.aborted) throw cancelled();
}

/** Returns a context that collects its warnings in `warnings` instead of reporting them. */
export function holdingWarnings(context: Context): { context: Context; warnings: string[] } {
  const warnings: string[] = [];
  const report = (event: ProgressEvent): void => {
    if (event.type === 'warning') warnings.push(event.message);
    else context.report(event);
  };
  return { context: { ...context, report }, warnings };
}

const PROGRESS_INTERVAL_MS = 50;

/** Runs `work` with a callback that reports how many bytes of a file have been transferred. */
export async function withProgress<T>(
  label: string,
  name: string,
  total: number,
  context: Context,
  work: (show: (done: number) => void) => Promise<T>,
): Promise<T> {
  const current = name.split(/[\\/]/).at(-1);
  let shownAt = -Infinity;
  try {
    return await work((done) => {
      if (done < total && performance.now() - shownAt < PROGRESS_INTERVAL_MS) return;
      shownAt = performance.now();
      context.report({ type: 'progress', label, unit: 'bytes', done, total, current });
    });
  } finally {
    context.report({ type: 'progress-end' });
  }
}
