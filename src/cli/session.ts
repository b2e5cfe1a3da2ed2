// The state of one run of the program, which every command is given.
import type { CommonOptions, RgpuError } from '../index';
import { type OptionsOf, boolean, flag, option } from '../model/option';
import { jsonDocument } from './format';
import { Terminal } from './terminal';

/** Every command takes these flags, which decide what is printed. */
export const OUTPUT_OPTIONS = {
  json: option(boolean, flag('--json', 'print one JSON document')),
  quiet: option(boolean, flag('-q, --quiet', 'print only results and errors')),
  verbose: option(boolean, flag('-v, --verbose', 'also print each command that is run')),
};

type GlobalFlags = OptionsOf<typeof OUTPUT_OPTIONS> & Pick<CommonOptions, 'offline' | 'yes'>;

/** Holds the global flags, and prints a command's results as those flags ask. */
export class Session {
  flags: GlobalFlags = {};
  terminal = new Terminal('normal');
  /** With `--json`, these fields are printed beside `error` if the command fails. */
  failureDetails: object = {};

  /** `trailing` holds the arguments after `--`. */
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

  /** Prints the answer to a query, even with `-q`. `--json` prints `value` instead of `text`. */
  answer(value: unknown, text: string): void {
    process.stdout.write(this.flags.json ? jsonDocument(value) : text);
  }

  /** Prints a summary of what was done. `-q` leaves out the text, but not the JSON. */
  summarise(value: unknown, text: string): void {
    this.answer(value, this.flags.quiet ? '' : text);
  }

  /**
   * Prints the result of `doctor` or `verify`, and throws `failure` unless `findings.ok` is true.
   * With `--json`, failed findings are saved instead, to be printed in one document with the error.
   */
  conclude(findings: { ok: boolean }, text: string, failure: RgpuError): void {
    if (findings.ok) return this.summarise(findings, text);
    if (!this.flags.json) process.stdout.write(text);
    this.failureDetails = findings;
    throw failure;
  }
}
