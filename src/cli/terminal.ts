// Prints progress, warnings, errors and questions to stderr.
import type { ProgressEvent, RgpuError } from '../index';
import { formatBytes, formatDuration, formatTimeLeft } from './format';

type Progress = Extract<ProgressEvent, { type: 'progress' }>;

// The next three constants are the shortest pauses between two progress reports. In order, they
// apply on a terminal, in a log when work has advanced, and in a log when it has not.
const REDRAW_MS = 100;
const LOG_CHANGE_MS = 10_000;
/**
 * Unchanged progress is still logged, because CI runners cancel a job that stays silent for long.
 */
const LOG_HEARTBEAT_MS = 30_000;
const BAR_WIDTH = 10;
const COLOURS = { error: '1;31', warning: '1;33', hint: '1;36' };

export type Verbosity = 'quiet' | 'normal' | 'verbose';

/** On a terminal, progress is one line that is redrawn. In a log, it is a series of plain lines. */
export class Terminal {
  private readonly stream = process.stderr;
  private readonly isLive = Boolean(this.stream.isTTY) && process.env.TERM !== 'dumb';
  readonly hasColour = this.isLive && !process.env.NO_COLOR;
  private task: { progress: Progress; since: number; timer: NodeJS.Timeout } | null = null;
  private expectedEnd: number | null = null;
  private shown = { at: -Infinity, done: -1 };

  constructor(private readonly verbosity: Verbosity) {}

  readonly report = (event: ProgressEvent): void => {
    if (event.type === 'output') this.line(event.text);
    else if (event.type === 'progress-end') this.endProgress();
    else if (this.verbosity === 'quiet') return;
    else if (event.type === 'progress') this.progress(event);
    else if (event.type === 'warning') this.labelled('warning', event.message);
    else if (event.type === 'step' || this.verbosity === 'verbose') this.line(event.message);
  };

  hint(message: string): void {
    this.labelled('hint', message);
  }

  error(error: RgpuError): void {
    this.endProgress();
    this.labelled('error', error.message);
    this.labelled('hint', error.hint);
    if (this.verbosity === 'verbose' && error.code === 'internal' && error.cause instanceof Error) {
      this.line(error.cause.stack ?? '');
    }
  }

  /**
   * Returns a function that asks a yes-or-no question, or undefined if there is no terminal to ask
   * on.
   */
  prompter(signal: AbortSignal): ((question: string) => Promise<boolean>) | undefined {
    if (!process.stdin.isTTY || !this.stream.isTTY) return undefined;
    return async (question) => {
      const { createInterface } = await import('node:readline/promises');
      // `terminal: false` leaves line editing to the terminal, so that Ctrl-C still sends SIGINT.
      const reader = createInterface({
        input: process.stdin,
        output: this.stream,
        terminal: false,
      });
      const closed = new Promise<string>((resolve) => reader.once('close', () => resolve('')));
      try {
        const answer = await Promise.race([
          reader.question(`${question} [y/N] `, { signal }),
          closed,
        ]);
        return /^y(es)?$/i.test(answer.trim());
      } finally {
        reader.close();
      }
    };
  }

  private labelled(label: keyof typeof COLOURS, message: string): void {
    this.line(`${this.hasColour ? `\x1b[${COLOURS[label]}m${label}\x1b[0m` : label}: ${message}`);
  }

  private line(text: string): void {
    this.stream.write(`${this.isLive && this.task ? '\r\x1b[K' : ''}${text}\n`);
  }

  private progress(progress: Progress): void {
    this.task ??= {
      progress,
      since: performance.now(),
      timer: setInterval(() => this.draw(), 250).unref(),
    };
    this.task.progress = progress;
    const { secondsLeft } = progress;
    this.expectedEnd = secondsLeft === undefined ? null : performance.now() + secondsLeft * 1000;
    this.draw();
  }

  private endProgress(): void {
    if (!this.task) return;
    clearInterval(this.task.timer);
    if (this.isLive) this.stream.write('\r\x1b[K');
    this.task = null;
    this.shown = { at: -Infinity, done: -1 };
  }

  private draw(): void {
    if (!this.task) return;
    const { label, unit, done, total, current } = this.task.progress;
    const now = performance.now();
    const logPause = done === this.shown.done ? LOG_HEARTBEAT_MS : LOG_CHANGE_MS;
    if (now - this.shown.at < (this.isLive ? REDRAW_MS : logPause)) return;
    this.shown = { at: now, done };

    const show = unit === 'bytes' ? formatBytes : String;
    const count = `${show(done)}${total ? `/${show(total)}` : ''}${unit === 'crates' ? ' crates' : ''}`;
    const left = this.expectedEnd !== null && formatTimeLeft(this.expectedEnd - now);
    const status = [count, formatDuration(now - this.task.since), left, current]
      .filter(Boolean)
      .join(', ');
    if (!this.isLive) return this.line(`${label}: ${status}`);
    const filled = total ? Math.min(BAR_WIDTH, Math.round((BAR_WIDTH * done) / total)) : 0;
    const bar = total ? ` [${'='.repeat(filled).padEnd(BAR_WIDTH)}]` : '';
    const width = (this.stream.columns || 80) - 1;
    this.stream.write(`\r\x1b[K${`${label}${bar} ${status}`.slice(0, width)}`);
  }
}
