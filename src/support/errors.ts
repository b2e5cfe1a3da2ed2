import { DIAGNOSES, type DiagnosisCode } from './diagnoses';
import type { ErrorCode } from './error-codes';
import { distance } from 'fastest-levenshtein';

/**
 * The only error class that the library throws. `message` states the problem, `hint` the remedy.
 */
export class RgpuError extends Error {
  override readonly name = 'RgpuError';
  /** Identifies the cause more precisely than `code` does. It is set if we recognised the cause. */
  declare readonly diagnosis?: DiagnosisCode;

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly hint: string,
    options?: { cause?: unknown; diagnosis?: DiagnosisCode },
  ) {
    super(message, options);
    if (options?.diagnosis) this.diagnosis = options.diagnosis;
  }
}

/**
 * Creates the error for a recognised cause of failure. Its error code is looked up in `DIAGNOSES`.
 */
export function diagnosed(diagnosis: DiagnosisCode, message: string, hint: string): RgpuError {
  return new RgpuError(DIAGNOSES[diagnosis].fails, message, hint, { diagnosis });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Whether an error has one of these codes. It works for Node's system errors and for our own. */
export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code?: string } | null)?.code ?? '');
}

export function isMissing(error: unknown): boolean {
  return hasCode(error, 'ENOENT', 'ENOTDIR');
}

export function isDenied(error: unknown): boolean {
  return hasCode(error, 'EACCES', 'EPERM', 'EROFS');
}

export function isDiskFull(error: unknown): boolean {
  return hasCode(error, 'ENOSPC', 'EDQUOT');
}

export function cancelled(): RgpuError {
  return new RgpuError('cancelled', 'cancelled', 'run the command again to continue');
}

/** Converts any thrown value to an RgpuError, so that the library's callers always get a remedy. */
export function toRgpuError(cause: unknown): RgpuError {
  if (cause instanceof RgpuError) return cause;
  if (cause instanceof Error && cause.name === 'AbortError') return cancelled();
  const wrap = (code: ErrorCode, message: string, hint: string): RgpuError =>
    new RgpuError(code, message, hint, { cause });
  const detail = messageOf(cause);
  if (isDiskFull(cause)) {
    const hint = 'free some space, for example with `rgpu-toolchain prune`, and run this again';
    return wrap('disk-full', `the disk is full (${detail})`, hint);
  }
  if (isDenied(cause)) {
    const hint = "check that folder's owner and permissions; RGPU_HOME moves the cache elsewhere";
    return wrap('not-writable', `access was refused (${detail})`, hint);
  }
  if (cause instanceof Error && 'syscall' in cause) {
    return wrap('io', detail, 'check that path, and run this again');
  }
  return wrap('internal', `unexpected failure: ${detail}`, 'report it with the output of -v');
}

/** Returns the last lines of a program's output, indented for use below an error message. */
export function excerpt(output: string, lines = 12): string {
  return output
    .trim()
    .split(/\r?\n/)
    .slice(-lines)
    .map((line) => `  ${line}`.trimEnd())
    .join('\n');
}

/** Returns the name that `word` is probably a misspelling of, for a "did you mean" hint. */
export function nearest<T extends string>(word: string, names: T[]): T | undefined {
  const limitFor = (length: number): number => (length < 5 ? 1 : Math.max(2, length / 3));
  return names
    .filter((name) => word.length <= 2 * name.length)
    .map((name) => ({ name, edits: distance(word.toLowerCase(), name.toLowerCase()) }))
    .filter(({ name, edits }) => edits <= limitFor(Math.max(word.length, name.length)))
    .sort((a, b) => a.edits - b.edits)[0]?.name;
}
