// Shows the output of cargo and rustc as it arrives. Errors in dependencies are held back, since a
// diagnosis of their cause is usually of more use than the errors themselves.
import { stripVTControlCharacters } from 'node:util';
import type { Context } from '../support/context';
import type { Listeners } from '../toolchain/cargo';
import { type CompilerMessage, parseCompilerMessage } from '../toolchain/cargo-output';

export const MISSING_STD = /can't find crate for `(std|alloc)`/;
const CLOSING_WORDS = /^(error: could not compile|warning: build failed)/;
/**
 * Matches rustc's closing counts of errors and warnings. cargo hides those lines when it prints the
 * diagnostics itself, and so do we.
 */
const TALLY = /^(error: aborting due to|warning: \d+ warnings? emitted)/;

const linesOf = (rendered: string): string[] => rendered.replace(/\n$/, '').split('\n');

/**
 * Records and shows the output of one run of cargo. That run must use a JSON message format, in
 * which each diagnostic comes with the text that rustc would have printed for it.
 */
export class Transcript implements Listeners {
  /** All of cargo's JSON messages. */
  readonly messages: string[] = [];
  /** The errors that rustc reported, without colours. */
  readonly errors: CompilerMessage[] = [];
  /** The lines that cargo itself printed, without colours. */
  readonly lines: string[] = [];
  /**
   * The diagnostics that have not been shown, each as a list of lines. A crate's diagnostics are
   * held back from its first error on if it is a registry or git dependency. Those of a local crate
   * are held back from an error about a missing `std` or `alloc` on.
   */
  readonly heldErrors: string[][] = [];
  /** cargo's output from "could not compile" or "build failed" on, which `release` shows last. */
  private readonly closing: string[] = [];
  private readonly heldCrates = new Set<string>();

  /** If `forward` is given, it receives the JSON messages, and no diagnostics are shown. */
  constructor(
    private readonly forward: ((line: string) => void) | undefined,
    private readonly context: Context,
  ) {}

  readonly onLine = (text: string): void => {
    const plain = stripVTControlCharacters(text);
    this.lines.push(plain);
    if (this.closing.length > 0 || CLOSING_WORDS.test(plain)) this.closing.push(text);
    else this.show([text]);
  };

  readonly onMessage = (line: string): void => {
    this.messages.push(line);
    this.forward?.(line);
    const message = parseCompilerMessage(line);
    if (!message) return;
    const { isError, rendered, crate } = message;
    const plain = stripVTControlCharacters(rendered);
    if (TALLY.test(plain)) return;
    if (isError) this.errors.push({ ...message, rendered: plain });
    if (this.forward) return;
    if (isError && (!crate.isLocal || MISSING_STD.test(plain))) this.heldCrates.add(crate.folder);
    if (this.heldCrates.has(crate.folder)) this.heldErrors.push(linesOf(rendered));
    else this.show(linesOf(rendered));
  };

  /**
   * Shows as many held errors as fit into `room` lines, and returns their number. The first is
   * always shown, and is cut short if it does not fit. cargo's closing lines follow the errors.
   */
  release(room = Infinity): number {
    let count = 0;
    for (const lines of this.heldErrors) {
      if (count > 0 && lines.length > room) break;
      this.show(lines.slice(0, room));
      room -= lines.length;
      count++;
    }
    this.show(this.closing);
    return count;
  }

  private show(lines: string[]): void {
    for (const text of lines) this.context.report({ type: 'output', text });
  }
}
