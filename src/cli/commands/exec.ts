import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Command } from 'commander';
import { RgpuError, withEnvironment } from '../../index';
import { examples } from '../flags';
import type { Session } from '../session';
import { type CodegenFlags, codegenOptions, withCodegenFlags } from '../shader-flags';

const PASSED_ON = (
  ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const
).filter((name) => name in constants.signals);

/** Resolves to the exit code that a shell would report. */
function runAttached(program: string, args: string[]): Promise<number> {
  const child = spawn(program, args, { stdio: 'inherit' });
  for (const name of PASSED_ON) process.on(name, () => child.kill(name));
  return new Promise((resolve, reject) => {
    child.on('exit', (code, signal) =>
      resolve(code ?? 128 + constants.signals[signal ?? 'SIGTERM']),
    );
    child.on('error', ({ message }) => {
      const hint = 'check its name and PATH; a shell command or script needs its shell in front';
      reject(new RgpuError('program-missing', `cannot start ${program} (${message})`, hint));
    });
  });
}

export function addExec(program: Command, session: Session): void {
  const command = withCodegenFlags(program.command('exec'))
    .description('Run a program with the settings that `env` prints')
    .usage('[options] [DIR] -- CMD [ARGS...]')
    .action(async (dir: string | undefined, flags: CodegenFlags) => {
      const [name, ...args] = session.trailing;
      if (!name)
        throw new RgpuError('usage', 'no command to run', 'give it after `--`: exec -- CMD');
      process.exitCode = await withEnvironment(
        codegenOptions(dir, flags, session),
        ({ variables }) => {
          // Through our own environment, which knows that Windows' `Path` is `PATH`.
          Object.assign(process.env, variables);
          return runAttached(name, args);
        },
      );
    });
  examples(command, '$0 exec shaders -- rustc -vV', '$0 exec --target vulkan1.2 -- cargo check');
}
