import type { CommonOptions, RgpuError } from '../index';
import { jsonDocument } from './format';
import { Terminal } from './terminal';

export interface GlobalFlags {
  json?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  offline?: boolean;
  yes?: boolean;
}

/** One run of the program, as a command sees it. */
export class Session {
  flags: GlobalFlags = {};
  terminal = new Terminal('normal');
  /** Printed beside the error with `--json`, for commands whose findings are their failure. */
  failureDetails: object = {};

  /** `trailing` is what stood after `--`. */
  constructor(
    readonly signal: AbortSignal,
    readonly trailing: string[],
  ) {}

  configure(flags: GlobalFlags): void {
    this.flags = flags;
    this.terminal = new Terminal(flags.quiet ? 'quiet' : flags.verbose ? 'verbose' : 'normal');
  }

  get options(): CommonOptions {
    return {
      offline: this.flags.offline,
      yes: this.flags.yes,
      signal: this.signal,
      onProgress: this.terminal.report,
      confirm: this.terminal.prompter(this.signal),
    };
  }

  /** Prints what was asked for. */
  answer(value: unknown, text: string): void {
    process.stdout.write(this.flags.json ? jsonDocument(value) : text);
  }

  /** Prints what was done, which `-q` does without. */
  summarise(value: unknown, text: string): void {
    this.answer(value, this.flags.quiet ? '' : text);
  }

  /** Prints findings. Unless they are `ok`, the run ends with `failure`, in the same document. */
  conclude(findings: { ok: boolean }, text: string, failure: RgpuError): void {
    if (findings.ok) return this.summarise(findings, text);
    if (!this.flags.json) process.stdout.write(text);
    this.failureDetails = findings;
    throw failure;
  }
}
