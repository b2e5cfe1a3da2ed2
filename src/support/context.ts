import type { DiagnosisCode } from './diagnoses';
import { cancelled } from './errors';

export type Environment = Record<string, string | undefined>;

export type ProgressEvent =
  /** Something starts or is waited for. */
  | { type: 'step'; message: string }
  | { type: 'warning'; message: string; diagnosis?: DiagnosisCode }
  /** Of interest only when something goes wrong, such as a command line. */
  | { type: 'detail'; message: string }
  /** Repeated during a long task. `current` names what is being worked on. */
  | {
      type: 'progress';
      label: string;
      unit: 'crates' | 'bytes';
      done: number;
      total: number | null;
      current?: string;
      /** A rough estimate, where there is one. */
      secondsLeft?: number;
    }
  | { type: 'progress-end' }
  /** A line from a compiler, to be shown as it is. */
  | { type: 'output'; text: string };

/** All that the core knows of the world outside. */
export interface Context {
  env: Environment;
  cwd: string;
  /** The cache folder, absolute. It may not exist yet. */
  home: string;
  offline: boolean;
  signal: AbortSignal | undefined;
  report: (event: ProgressEvent) => void;
  /** Null when there is nobody to ask. */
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

/** A context whose warnings are kept from the user, and the list in which they gather. */
export function holdingWarnings(context: Context): { context: Context; warnings: string[] } {
  const warnings: string[] = [];
  const report = (event: ProgressEvent): void => {
    if (event.type === 'warning') warnings.push(event.message);
    else context.report(event);
  };
  return { context: { ...context, report }, warnings };
}

const PROGRESS_INTERVAL_MS = 50;

/** Lends `work` a function that shows how many of a file's bytes are done. */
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
