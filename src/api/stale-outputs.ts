// Turns the changes that `build --check` has found into the error with which that command fails.
import { relative } from 'node:path';
import type { OutputChange } from '../shader/output/output-folder';
import type { Context } from '../support/context';
import { RgpuError } from '../support/errors';
import { isInside } from '../support/read';

/** The error of `build` with `check`. Its code is `outputs-stale`. */
export interface StaleOutputs extends RgpuError {
  changes: OutputChange[];
}

export function staleOutputs(changes: OutputChange[], { cwd }: Context): StaleOutputs {
  const lines = changes.map(
    ({ path, change }) =>
      `  ${change.padEnd(7)}  ${isInside(path, cwd) ? relative(cwd, path) : path}`,
  );
  const count = changes.length === 1 ? '1 output is' : `${changes.length} outputs are`;
  const message = [`${count} out of date`, ...lines].join('\n');
  const hint = 'run this without --check, and commit the result';
  return Object.assign(new RgpuError('outputs-stale', message, hint), { changes });
}
