// Reads users' TOML files. It accepts what cargo accepts: UTF-8 with or without a byte-order mark,
// and LF or CRLF line endings.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { TomlError, parse } from 'smol-toml';
import type { ErrorCode } from '../support/error-codes';
import { RgpuError, messageOf } from '../support/errors';
import { isRecord, statOf } from '../support/read';

export type Table = Record<string, unknown>;

const MAX_MEBIBYTES = 32;
const MAX_NESTING = 128;

/**
 * Reads and parses a TOML file, or returns null if it does not exist. `code` is the error code to
 * throw with if the file is malformed.
 */
export function readToml(path: string, code: ErrorCode): Table | null {
  const text = readTomlText(path, code);
  return text === null ? null : parseToml(text, path, code);
}

/** Returns a file's text with LF line endings and no byte-order mark, or null if it is missing. */
export function readTomlText(path: string, code: ErrorCode): string | null {
  const stats = statOf(path);
  if (!stats?.isFile()) return null;
  if (stats.size > MAX_MEBIBYTES * 2 ** 20) {
    const message = `${path} is larger than the limit of ${MAX_MEBIBYTES} MiB`;
    throw new RgpuError('too-large', message, 'check that it is the file it should be');
  }
  const text = readFileSync(path, 'utf8');
  const problem = /[\0\uFFFD]/.test(text) ? encodingProblem(readFileSync(path), text) : null;
  if (problem) throw new RgpuError(code, `${path} ${problem}`, 'save it as UTF-8, as cargo needs');
  return (text.startsWith('\uFEFF') ? text.slice(1) : text).replaceAll('\r\n', '\n');
}

function encodingProblem(bytes: Buffer, text: string): string | null {
  const start = bytes.toString('hex', 0, 4);
  if (/^(fffe0000|0000feff)/.test(start)) return 'is saved as UTF-32';
  if (/^(fffe|feff|(?!00)..00..00|00(?!00)..00)/.test(start)) return 'is saved as UTF-16';
  if (isUtf8(bytes)) return null;
  const line = text.slice(0, text.indexOf('\uFFFD')).split('\n').length;
  return `is not UTF-8: line ${line} has a character in another encoding`;
}

export function parseToml(text: string, path: string, code: ErrorCode): Table {
  try {
    return parse(text, { maxDepth: MAX_NESTING, integersAsBigInt: 'asNeeded' });
  } catch (cause) {
    const reason = messageOf(cause).replace(/^Invalid TOML document: |\n[^]*/g, '');
    if (reason.includes('nested')) {
      const message = `${path} nests values deeper than the limit of ${MAX_NESTING}`;
      throw new RgpuError('too-large', message, 'flatten that value', { cause });
    }
    const place = cause instanceof TomlError ? `line ${cause.line}: ` : '';
    const message = `${path} is not valid TOML: ${place}${reason}`;
    throw new RgpuError(code, message, remedyFor(text), { cause });
  }
}

function remedyFor(text: string): string {
  if (/^<{7} /m.test(text)) return 'resolve the merge conflict in it';
  return text.includes('\r') ? 'save it with LF or CRLF line ends' : 'correct that line';
}

/** Returns the table at this path of keys, or an empty table if there is none. */
export function tableAt(value: unknown, ...keys: string[]): Table {
  for (const key of keys) value = isRecord(value) ? value[key] : undefined;
  return isRecord(value) ? value : {};
}

export function textOf(value: unknown): string | null {
  return typeof value === 'string' ? value : null;
}

export function textsOf(value: unknown): string[] {
  return Array.isArray(value) ? value.filter((item) => typeof item === 'string') : [];
}
