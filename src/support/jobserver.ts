// make's way of sharing a limit on jobs, which cargo and rustc obey: a pipe holds one byte for each
// job that may start beside a program's own.
import { closeSync, openSync, writeSync } from 'node:fs';
import type { Context } from './context';
import { findProgram } from './environment';
import { platform } from './platform';
import { run } from './process';
import { remove } from './write';

/** The first descriptor after the standard streams, as which a child gets the pipe. */
export const JOBSERVER_FLAGS = '-j --jobserver-fds=3,3 --jobserver-auth=3,3';

/** Lets a running program have more jobs, as other work gives them up. */
export class Jobserver {
  private jobs = 1;

  private constructor(readonly descriptor: number) {}

  /** Null where there are no named pipes, as on Windows. `path` is free again on return. */
  static async open(path: string, context: Context): Promise<Jobserver | null> {
    const program = platform.name === 'windows' ? null : findProgram('mkfifo', context.env);
    if (!program || !(await run({ program, args: [path], env: context.env }, context)).ok)
      return null;
    const descriptor = openSync(path, 'r+');
    await remove(path);
    return new Jobserver(descriptor);
  }

  raiseTo(jobs: number): void {
    if (jobs <= this.jobs) return;
    writeSync(this.descriptor, '+'.repeat(jobs - this.jobs));
    this.jobs = jobs;
  }

  [Symbol.dispose](): void {
    closeSync(this.descriptor);
  }
}
