import type { Context } from '../support/context';

const INTERVAL_MS = 50;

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
      if (done < total && performance.now() - shownAt < INTERVAL_MS) return;
      shownAt = performance.now();
      context.report({ type: 'progress', label, unit: 'bytes', done, total, current });
    });
  } finally {
    context.report({ type: 'progress-end' });
  }
}
