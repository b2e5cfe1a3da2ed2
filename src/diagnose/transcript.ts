// Shows the output of cargo and rustc as it arrives. Errors in dependencies are held back, since a
// diagnosis of their cause is usually of more use than the errors themselves. So are the errors of
// the backend (Rust-GPU's codegen library), which are shown at the end, at the user's own lines.
import { stripVTControlCharacters } from 'node:util';
import { type Context, detail } from '../support/context';
import type { Listeners } from '../toolchain/cargo';
import { groupBy } from '../support/group';
import { isInside } from '../support/read';
import {
  type CargoUnit,
  type CompilerMessage,
  parseCompilerMessage,
  parseUnits,
} from '../toolchain/cargo-output';
import { type CallChain, atUsersLine, isAboutPointers, parseCallChain } from './call-chain';
import { RefusalOutput } from './refusals/backend-output';

export const MISSING_STD = /can't find crate for `(std|alloc)`/;
const CRASH_START = /^thread 'rustc'.* panicked at /;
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
  /** The backend's errors that lead to a line of the user's code, as rustc rendered them. */
  readonly shortenedErrors: string[][] = [];
  /** rustc's report of its own panic, with the backtrace. */
  readonly crashReport: string[] = [];
  private units: CargoUnit[] | undefined;
  private readonly chains: CallChain[] = [];
  /** What spirv-val or naga said against the compiled shader. It is held back too. */
  readonly refused = new RefusalOutput();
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
    if (this.refused.takeLine(plain)) return;
    if (this.closing.length > 0 || CLOSING_WORDS.test(plain)) this.closing.push(text);
    else if (this.crashReport.length > 0 || CRASH_START.test(plain)) this.crashReport.push(text);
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
    const chain = isError && crate.isLocal && parseCallChain(rendered, this.isUsers);
    if (chain && chain.use) this.chains.push(chain);
    if (this.refused.takeMessage(line, linesOf(rendered)) || this.forward) return;
    if (chain && chain.use) return void this.shortenedErrors.push(linesOf(rendered));
    if (isError && (!crate.isLocal || MISSING_STD.test(plain))) this.heldCrates.add(crate.folder);
    if (this.heldCrates.has(crate.folder)) this.heldErrors.push(linesOf(rendered));
    else this.show(linesOf(rendered));
  };

  /** Returns the backend's errors, grouped by the line of the user's code that leads to them. */
  errorsByLine(): Map<string, CallChain[]> {
    const sorted = this.chains.toSorted((a, b) => (a.use?.line ?? 0) - (b.use?.line ?? 0));
    return groupBy(sorted, ({ use }) => `${use?.file}:${use?.line}`);
  }

  /**
   * Shows as many held errors as fit into `room` lines, and returns their number. The first is
   * always shown, and is cut short if it does not fit. cargo's closing lines follow the errors.
   * If a crash `isExplained` by a mistake of the user's, the request to report it is left out.
   */
  release(room = Infinity, isExplained = false): number {
    if (!this.forward) this.showShortened();
    let count = 0;
    for (const lines of this.heldErrors) {
      if (count > 0 && lines.length > room) break;
      this.show(lines.slice(0, room));
      room -= lines.length;
      count++;
    }
    const { refusal, lines } = this.refused;
    if (refusal && isExplained) {
      // Our error replaces the backend's report, and with it cargo's count of the errors.
      for (const line of lines) detail(this.context, line);
      return count;
    }
    if (!this.forward) this.show(lines);
    const hidesCrash = isExplained && this.crashReport.length > 0;
    // After a crash, cargo's closing lines go on to quote the whole rustc command.
    this.show(hidesCrash ? this.closing.slice(0, 1) : [...this.crashReport, ...this.closing]);
    return count;
  }

  /** One construct often causes many errors about pointers, and only the first of those is shown. */
  private showShortened(): void {
    for (const chains of this.errorsByLine().values()) {
      const kinds = groupBy(chains, ({ message }) => (isAboutPointers(message) ? '' : message));
      for (const [first] of kinds.values()) if (first) this.show(atUsersLine(first));
    }
  }

  /** Whether `file` belongs to a workspace member or path dependency that cargo has reported. */
  private readonly isUsers = (file: string): boolean => {
    // The backend's errors come last, when cargo has reported every dependency.
    this.units ??= parseUnits(this.messages);
    // The folder of a downloaded crate can be inside a local one, if the crate is vendored.
    const owners = this.units.filter((it) => isInside(file, it.packageDir));
    return owners.length > 0 && owners.every(({ isLocal }) => isLocal);
  };

  private show(lines: string[]): void {
    for (const text of lines) this.context.report({ type: 'output', text });
  }
}
