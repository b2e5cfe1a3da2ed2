import { type ChildProcessWithoutNullStreams, type StdioOptions, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { isatty } from 'node:tty';
import { type Context, type Environment, detail, throwIfCancelled } from './context';
import { RgpuError, cancelled } from './errors';
import { signalTree } from './process-table';

const GRACE_MS = 3000;
/** The exit status of a Windows program that Ctrl-C has ended. */
const STATUS_CONTROL_C_EXIT = 0xc000013a;

export interface Command {
  program: string;
  args: string[];
  env: Environment;
  cwd?: string;
  input?: string;
  /** An open file descriptor, which the program inherits as its descriptor 3. */
  descriptor?: number | undefined;
  /** If stdout or stderr has a listener, its lines go there and are left out of `Outcome`. */
  onStdout?: (line: string) => void;
  onStderr?: (line: string) => void;
  /** The hint to show if the program cannot be started. */
  missingHint?: string;
}

export interface Outcome {
  ok: boolean;
  /** The exit status, or null if a signal ended the program. */
  status: number | null;
  stdout: string;
  stderr: string;
}

function collect(stream: Readable, onLine?: (line: string) => void): () => string {
  let pending = '';
  stream.setEncoding('utf8').on('data', (chunk: string) => {
    pending += chunk;
    if (!onLine) return;
    // A lone carriage return also ends a line, because progress bars use it to redraw themselves.
    const lines = pending.split(/\r\n|\r|\n/);
    pending = lines.pop() ?? '';
    lines.forEach((line) => onLine(line));
  });
  return () => {
    if (!onLine) return pending;
    if (pending !== '') onLine(pending);
    return '';
  };
}

/** Runs a program without a shell, and waits for it. Cancelling kills it and its descendants. */
export async function run(command: Command, context: Context): Promise<Outcome> {
  throwIfCancelled(context);
  const { program, args, env } = command;
  detail(context, `running ${[program, ...args].join(' ').replace(/\/\/[^/@\s]+@/g, '//')}`);
  const stdio = [
    'pipe',
    'pipe',
    'pipe',
    ...(command.descriptor ? [command.descriptor] : []),
  ] satisfies StdioOptions;
  const child = spawn(program, args, {
    env,
    cwd: command.cwd,
    // On Windows a hidden child gets an invisible console, where nobody would see a prompt from git
    // or ssh. So we hide the child only if we have no terminal for it to share. In that case a
    // child that was not hidden would open a new window.
    windowsHide: ![0, 1, 2].some(isatty),
    stdio,
  }) as ChildProcessWithoutNullStreams;
  const stdout = collect(child.stdout, command.onStdout);
  const stderr = collect(child.stderr, command.onStderr);
  child.stdin.on('error', () => undefined).end(command.input);

  let killer: NodeJS.Timeout | undefined;
  const terminate = (): void => {
    const { pid } = child;
    if (pid === undefined) return;
    const isRunning = (): boolean => child.exitCode === null && child.signalCode === null;
    if (isRunning()) signalTree(pid, 'SIGTERM');
    killer = setTimeout(() => {
      if (isRunning()) signalTree(pid, 'SIGKILL');
      // A descendant that outlived the child may keep the pipes open, and the `close` event waits
      // for them. So we close our ends.
      child.stdout.destroy();
      child.stderr.destroy();
    }, GRACE_MS);
  };
  context.signal?.addEventListener('abort', terminate);
  try {
    const status = await new Promise<number | null>((resolve, reject) => {
      child.on('close', resolve).on('error', (cause) => {
        const hint = command.missingHint ?? 'check that it is installed and on PATH';
        const message = `cannot start ${program} (${cause.message})`;
        reject(new RgpuError('program-missing', message, hint, { cause }));
      });
    });
    // Ctrl-C also reaches the child, which may exit before this process gets its own SIGINT. A
    // child that Ctrl-C ended therefore means that the run was cancelled.
    if (child.signalCode === 'SIGINT' || status === STATUS_CONTROL_C_EXIT) throw cancelled();
    throwIfCancelled(context);
    return { ok: status === 0, status, stdout: stdout(), stderr: stderr() };
  } finally {
    clearTimeout(killer);
    context.signal?.removeEventListener('abort', terminate);
  }
}
