// Gives the errors from Rust-GPU's backend a location in the user's code. An editor shows only
// diagnostics that have such a location, and the backend's errors often lack one.
import { isAbsolute, resolve } from 'node:path';
import { parseCallChain } from '../diagnose/call-chain';
import { insteadOf } from '../diagnose/constructs';
import { isFile, readText } from '../support/read';

/** The part of rustc's diagnostics that we read. */
export interface RustcDiagnostic {
  level: string;
  message: string;
  rendered?: string | null;
  spans: Span[];
  children: RustcDiagnostic[];
}

interface Span {
  file_name: string;
  byte_end: number;
  is_primary: boolean;
}

/**
 * Corrects two quirks in the backend's spans. It removes the angle brackets from a file name such
 * as `<src/lib.rs>`, and drops the empty spans that stand for an unknown location.
 */
function normaliseSpans(diagnostic: RustcDiagnostic): RustcDiagnostic {
  const spans = diagnostic.spans
    .filter((it) => it.byte_end > 0)
    .map((it) => ({ ...it, file_name: it.file_name.replace(/^<(.+\.rs)>$/, '$1') }));
  return { ...diagnostic, spans, children: diagnostic.children.map(normaliseSpans) };
}

/**
 * cargo names the workspace's files by relative paths, and those of dependencies by absolute ones.
 */
const isInWorkspace = (span: Span): boolean => span.is_primary && !isAbsolute(span.file_name);

/**
 * If an error has no primary span in the workspace, but one of the `note:` messages attached to it
 * has, that span becomes the error's primary span.
 */
function moveToUse(diagnostic: RustcDiagnostic): RustcDiagnostic {
  const use = diagnostic.children.flatMap((it) => it.spans).find(isInWorkspace);
  if (!use || diagnostic.spans.some(isInWorkspace)) return diagnostic;
  const others = diagnostic.spans.map((it) => ({ ...it, is_primary: false }));
  return { ...diagnostic, spans: [use, ...others] };
}

/** Adds a `help:` that says what to write instead, if the error comes from a known construct. */
function withRemedy(diagnostic: RustcDiagnostic): RustcDiagnostic {
  const chain = parseCallChain(diagnostic.rendered ?? '');
  const message = chain && insteadOf([chain]);
  if (!message) return diagnostic;
  const help = { level: 'help', message, spans: [], children: [] };
  return { ...diagnostic, children: [help, ...diagnostic.children] };
}

/**
 * Takes one line of cargo's JSON output. If it is a compiler error, returns the line with its spans
 * corrected, and the parsed error. Any other line is returned unchanged.
 */
export function placeMessage(line: string): { line: string; error: RustcDiagnostic | null } {
  try {
    const parsed = JSON.parse(line) as { message?: RustcDiagnostic };
    if (parsed.message?.level !== 'error') return { line, error: null };
    const error = withRemedy(moveToUse(normaliseSpans(parsed.message)));
    return { line: JSON.stringify({ ...parsed, message: error }), error };
  } catch {
    return { line, error: null };
  }
}

/** Returns an error in rustc's JSON format that points at the word at one place in `file`. */
export function errorAt(file: string, message: string, line = 1, column = 1): string {
  const lines = readText(file)?.split('\n') ?? [];
  const characters = [...(lines[line - 1] ?? '')];
  const before = [...lines.slice(0, line - 1), characters.slice(0, column - 1).join('')].join('\n');
  const word = /^\w*/.exec(characters.slice(column - 1).join(''))?.[0] ?? '';
  const start = Buffer.byteLength(before);
  const span = {
    file_name: file,
    ...{ byte_start: start, line_start: line, column_start: column },
    ...{ byte_end: start + word.length, line_end: line, column_end: column + word.length },
    is_primary: true,
    text: [],
  };
  return JSON.stringify({
    message,
    level: 'error',
    spans: [span],
    children: [],
    rendered: message,
  });
}

/**
 * Our own errors name a place as rustc's do, on a line that starts with `-->`. This returns such an
 * error in rustc's JSON format, and null for an error that has no place.
 */
export function placedError({ message, hint }: { message: string; hint: string }): string | null {
  const [arrow, file, line, column] = /\n *--> (.+):(\d+):(\d+)$/m.exec(message) ?? [];
  if (arrow === undefined || file === undefined || !isFile(file)) return null;
  const text = `${message.replace(arrow, '')}\nhint: ${hint}`;
  return errorAt(resolve(file), text, Number(line), Number(column));
}
