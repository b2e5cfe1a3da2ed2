// Runs one command line, and turns its outcome into an error message and an exit code.
import { subscribe } from 'node:diagnostics_channel';
import { constants } from 'node:os';
import { CommanderError } from 'commander';
import { type ErrorCode, RgpuError, toRgpuError } from '../index';
import { noCommandToRun } from './commands/other-tools';
import { jsonDocument } from './format';
import { createProgram, takesTrailingArguments } from './program';
import { Session } from './session';

const EXIT_CODES: Partial<Record<ErrorCode, number>> = { usage: 2, 'not-installed': 3 };
const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/**
 * Returns a signal that aborts at the first of `STOP_SIGNALS`, with that signal's name as its
 * reason.
 */
function abortOnSignals(): AbortSignal {
  const controller = new AbortController();
  for (const name of STOP_SIGNALS) process.on(name, () => controller.abort(name));
  return controller.signal;
}

function usageError(error: CommanderError, command: string | undefined): RgpuError {
  const [problem = '', suggestion] = error.message.replace(/^error: /, '').split('\n');
  const help = `see \`rgpu-toolchain help${command ? ` ${command}` : ''}\``;
  if (error.code === 'commander.help')
    return new RgpuError('usage', 'no known command given', help);
  if (problem === "unknown command 'generate'")
    return new RgpuError('usage', problem, "for cargo-gpu's `generate`, run `new`");
  const hint = suggestion?.replace(/^\(Did (.*)\)$/, 'did $1');
  return new RgpuError('usage', problem, hint ?? help);
}

function ignoreClosedPipes(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE' && stream === process.stdout) process.exitCode = 1;
    });
  }
}

/**
 * Stops V8 from optimising WebAssembly, in which undici, Node's HTTP client, parses responses. The
 * optimising costs 30 MB and 0.1 s, which is more than a download gains from it. The V8 flag
 * affects the whole process, so only the CLI sets it, and the API does not. It is set just before a
 * connection is made, because Node's own modules load more slowly once a V8 flag has changed.
 */
function disableWasmOptimiser(): void {
  subscribe('undici:client:beforeConnect', () => {
    void import('node:v8').then((v8) => v8.setFlagsFromString('--wasm-tiering-budget=2000000000'));
  });
}

export async function main(allArgs: string[], programName: string): Promise<void> {
  ignoreClosedPipes();
  disableWasmOptimiser();
  const [command, ...operands] = allArgs.filter((arg) => !arg.startsWith('-'));
  const split = takesTrailingArguments(command) ? allArgs.indexOf('--') : -1;
  const args = split < 0 ? allArgs : allArgs.slice(0, split);
  const session = new Session(abortOnSignals(), split < 0 ? [] : allArgs.slice(split + 1));
  const program = createProgram(session, args[0], programName);
  try {
    // `exec` requires `--` before the program to run. If we parsed a line that lacks it, we would
    // mistake that program's flags, such as `--help`, for our own.
    if (command === 'exec' && split < 0 && operands.length > 0) throw noCommandToRun();
    // A user may write `install --version 0.9.0` to mean a version of Rust-GPU. Without this check,
    // commander would print rgpu-toolchain's version, install nothing and exit with 0.
    if (operands.length > 0 && args.some((arg) => /^(--version$|-[vqy]*V)/.test(arg))) {
      const hint = 'for a version of Rust-GPU, use --rust-gpu VERSION';
      throw new RgpuError(
        'usage',
        '--version prints the version of rgpu-toolchain, and takes no command',
        hint,
      );
    }
    await program.parseAsync(args, { from: 'user' });
  } catch (thrown) {
    if (thrown instanceof CommanderError && thrown.exitCode === 0) return;
    const known = program.commands.find((it) => it.name() === command)?.name();
    const error =
      thrown instanceof CommanderError ? usageError(thrown, known) : toRgpuError(thrown);
    const { code, message, hint, diagnosis } = error;
    session.terminal.error(error);
    if (args.includes('--json')) {
      process.stdout.write(
        jsonDocument({ error: { code, message, hint, diagnosis }, ...session.failureDetails }),
      );
    }
    const signal = (session.signal.reason ?? 'SIGINT') as NodeJS.Signals;
    process.exitCode =
      code === 'cancelled' ? 128 + constants.signals[signal] : (EXIT_CODES[code] ?? 1);
  }
}
