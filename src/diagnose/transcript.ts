// Shows what cargo and rustc say as it comes, but for what a diagnosis may make needless.
import { stripVTControlCharacters } from 'node:util';
import type { Context } from '../support/context';
import type { Listeners } from '../toolchain/cargo';
import { type CompilerMessage, parseCompilerMessage } from '../toolchain/cargo-output';

export const MISSING_STD = /can't find crate for `(std|alloc)`/;
const CLOSING_WORDS = /^(error: could not compile|warning: build failed)/;
/** cargo leaves these out when it does the rendering. */
const TALLY = /^(error: aborting due to|warning: \d+ warnings? emitted)/;

const linesOf = (rendered: string): string[] => rendered.replace(/\n$/, '').split('\n');

/** Listens to one run of cargo with a JSON message format whose diagnostics rustc has rendered. */
export class Transcript implements Listeners {
  /** Without colours, as are `lines`. */
  readonly errors: CompilerMessage[] = [];
  /** What cargo itself printed. */
  readonly lines: string[] = [];
  /** The errors of dependencies, each as its lines, and all that follows from a missing `std`. */
  readonly heldErrors: string[][] = [];
  /** cargo's last lines, which belong after those errors. */
  private readonly closing: string[] = [];
  private readonly heldCrates = new Set<string>();

  /** `forward` takes the JSON messages in place of the user, who then sees no diagnostics. */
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

  /** Shows as many held errors as fit into `room` lines, and returns how many those are. */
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
