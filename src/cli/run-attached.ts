// Runs a user's program on our terminal, as a shell would: it gets our signals, and we get its exit
// code.
import { type ChildProcess, type ChildProcessByStdio, spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { RgpuError } from '../index';
import { platform } from '../support/platform';

const FORWARDED_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;

/**
 * Finds out whether a signal was sent to our whole process group, as Ctrl-C is. The child then has
 * it already, and forwarding it would deliver it twice. Node does not tell us, so an idle `cat`
 * process waits in our group. If `cat` is still alive to echo its input after a signal, then that
 * signal was sent to us alone.
 */
class GroupSignalDetector {
  private cat = GroupSignalDetector.start();

  private static start(): ChildProcessByStdio<Writable, Readable, null> {
    const cat = spawn('cat', { stdio: ['pipe', 'pipe', 'ignore'] }).on('error', () => undefined);
    cat.stdin.on('error', () => undefined);
    return cat;
  }

  async wasSignalled(): Promise<boolean> {
    const { cat } = this;
    this.cat = GroupSignalDetector.start();
    if (cat.pid === undefined) return false;
    cat.stdin.end('?');
    return (await text(cat.stdout).catch(() => '')) === '';
  }

  stop(): void {
    this.cat.stdin.end();
  }
}

function forwardSignals(child: ChildProcess): void {
  // Windows has console events instead of signals, and sends those to the child itself.
  if (platform.name === 'windows') return;
  const detector = new GroupSignalDetector();
  const forward = (name: NodeJS.Signals): void => {
    if (child.exitCode !== null || child.signalCode !== null) return;
    void detector.wasSignalled().then((childGotItToo) => childGotItToo || child.kill(name));
  };
  for (const name of FORWARDED_SIGNALS) process.on(name, forward);
  child.on('close', () => detector.stop());
}

/** Resolves to the exit code that a shell would report. */
export function runAttached(program: string, args: string[]): Promise<number> {
  const child = spawn(program, args, { stdio: 'inherit' });
  forwardSignals(child);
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
