// The commands that hand the backend to another program.
import { type ChildProcess, type ChildProcessByStdio, spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { type Command, Option } from 'commander';
import { RgpuError, withEnvironment } from '../../index';
import { platform } from '../../support/platform';
import { examples } from '../flags';
import { jsonDocument } from '../format';
import type { Session } from '../session';
import { type CodegenFlags, codegenOptions, withCodegenFlags } from '../shader-flags';
import { SHELLS, type Shell, assignments } from '../shells';

/** A Windows user of Git Bash has SHELL set. */
function likelyShell(): Shell {
  const { SHELL, PSModulePath } = process.env;
  if (SHELL === undefined) return PSModulePath === undefined ? 'sh' : 'powershell';
  return SHELL.endsWith('fish') ? 'fish' : 'sh';
}

export function addEnv(program: Command, session: Session): void {
  const command = withCodegenFlags(program.command('env'))
    .description('Print the settings that hand the backend to another program')
    .addOption(new Option('--shell <SHELL>', 'default: yours').choices([...SHELLS, 'json']))
    .action((dir: string | undefined, flags: CodegenFlags & { shell?: Shell | 'json' }) =>
      withEnvironment(codegenOptions(dir, flags, session), (report) => {
        const shell = flags.shell ?? likelyShell();
        session.answer(
          report,
          shell === 'json' ? jsonDocument(report) : assignments(report.variables, shell),
        );
      }),
    );
  examples(command, 'eval "$($0 env shaders)"', '$0 env --shell github >> "$GITHUB_ENV"');
}

const PASSED_ON = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;

export function noCommandToRun(): RgpuError {
  return new RgpuError('usage', 'no command to run', 'give it after `--`: exec [DIR] -- CMD');
}

/**
 * Ctrl-C signals a whole process group, the child included, and Node does not tell a signal's
 * sender. So an idle `cat` waits in our group: if it still echoes, the signal was for us alone.
 */
class GroupWitness {
  private cat = GroupWitness.start();

  private static start(): ChildProcessByStdio<Writable, Readable, null> {
    const cat = spawn('cat', { stdio: ['pipe', 'pipe', 'ignore'] }).on('error', () => undefined);
    cat.stdin.on('error', () => undefined);
    return cat;
  }

  async wasSignalled(): Promise<boolean> {
    const { cat } = this;
    this.cat = GroupWitness.start();
    if (cat.pid === undefined) return false;
    cat.stdin.end('?');
    return (await text(cat.stdout).catch(() => '')) === '';
  }

  dismiss(): void {
    this.cat.stdin.end();
  }
}

function passOnSignals(child: ChildProcess): void {
  // Windows has only the console's events, which reach the child by themselves.
  if (platform.name === 'windows') return;
  const witness = new GroupWitness();
  const passOn = (name: NodeJS.Signals): void => {
    if (child.exitCode !== null || child.signalCode !== null) return;
    void witness.wasSignalled().then((isShared) => isShared || child.kill(name));
  };
  for (const name of PASSED_ON) process.on(name, passOn);
  child.on('close', () => witness.dismiss());
}

/** Resolves to the exit code that a shell would report. */
export function runAttached(program: string, args: string[]): Promise<number> {
  const child = spawn(program, args, { stdio: 'inherit' });
  passOnSignals(child);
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
      if (!name) throw noCommandToRun();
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
