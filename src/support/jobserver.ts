// Implements GNU make's jobserver protocol, by which cargo and rustc share a limit on parallel
// jobs. A program may always run one job, and takes one byte from a shared pipe for each further
// job.
import { closeSync, openSync, writeSync } from 'node:fs';
import type { Context } from './context';
import { findProgram } from './environment';
import { platform } from './platform';
import { run } from './process';
import { remove } from './write';

/** The make flags that tell a child process to find the jobserver's pipe at file descriptor 3. */
export const JOBSERVER_FLAGS = '-j --jobserver-fds=3,3 --jobserver-auth=3,3';

/**
 * A jobserver that at first allows one job. `raiseTo` lets the program that uses it run more jobs,
 * even after that program has started, for example when processor cores become free.
 */
export class Jobserver {
  private jobs = 1;

  private constructor(readonly descriptor: number) {}

  /**
   * Creates the pipe at `path`, and unlinks it once it is open. Returns null if named pipes cannot
   * be made, as on Windows.
   */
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
