// Turns the output of a failed compile into an error, and recognises the failures that are the
// machine's and not the code's: a lack of disk, memory or network.
import { statfsSync } from 'node:fs';
import type { Context } from '../support/context';
import { RgpuError, excerpt, hasCode } from '../support/errors';
import { isFolder } from '../support/read';
import { isStatusLine } from './cargo-output';

const CAUSE_LINES = 30;
const LINE_LENGTH = 300;
/** A disk with fewer free bytes than this could not even hold the backend. */
const LEAST_ROOM = 32e6;

const DISK_FULL = /No space left on device|not enough space on the disk|Disk quota exceeded/i;
const OUT_OF_MEMORY =
  /SIGKILL|Killed signal|signal 9\b|memory allocation of \d+ bytes failed|: out of memory|virtual memory exhausted/;
const OFFLINE = /--offline was specified|offline mode/;
const UNREACHABLE = /^error: failed to (download|get `|load source|fetch|sync)/m;

const MACHINE_HINTS = {
  memory: 'a compiler was killed or ran out of memory: set CARGO_BUILD_JOBS=1, or free some memory',
  offline: 'run this once without --offline',
  network: "check your network, and the registry in cargo's config",
};

/** A linker that maps its output into memory dies on a full disk without saying why. */
function isOutOfRoom(folder: string): boolean {
  if (!isFolder(folder)) return false;
  const { blocks, bavail, bsize } = statfsSync(folder);
  return blocks > 0 && bavail * bsize < LEAST_ROOM;
}

/**
 * Returns null unless `output` shows that the machine lacked something. The compiler wrote to
 * `folder`.
 */
export function machineFailure(
  message: string,
  output: string,
  folder: string,
  { home }: Context,
): RgpuError | null {
  if (DISK_FULL.test(output) || isOutOfRoom(folder)) {
    const orElse = folder === home ? ', or set RGPU_HOME to a larger disk' : ` for ${folder}`;
    return new RgpuError('disk-full', message, `the disk is full: free about 2 GB${orElse}`);
  }
  const hint = OUT_OF_MEMORY.test(output)
    ? MACHINE_HINTS.memory
    : OFFLINE.test(output)
      ? MACHINE_HINTS.offline
      : UNREACHABLE.test(output)
        ? MACHINE_HINTS.network
        : null;
  return hint === null ? null : new RgpuError('build-failed', message, hint);
}

/** Whether any other way of compiling would fail for the same lack of disk, memory or network. */
export function isMachineFailure(error: RgpuError): boolean {
  return hasCode(error, 'disk-full') || Object.values(MACHINE_HINTS).includes(error.hint);
}

/** Keeps both ends of a long line, since cargo says how rustc ended after rustc's whole command. */
function shortened(line: string): string {
  const half = LINE_LENGTH / 2;
  return line.length > LINE_LENGTH ? `${line.slice(0, half)} … ${line.slice(-half)}` : line;
}

/**
 * Keeps the first error and the last lines, since a failed build script gives its cause at the very
 * end.
 */
function causeOf(lines: string[]): string {
  const messages = lines.filter((line) => !isStatusLine(line));
  const start = Math.max(
    0,
    messages.findIndex((line) => /^error|\berror: /.test(line)),
  );
  const rest = messages.slice(start).map(shortened);
  const half = CAUSE_LINES / 2;
  const shown =
    rest.length > CAUSE_LINES ? [...rest.slice(0, half), '…', ...rest.slice(-half)] : rest;
  return excerpt(shown.join('\n'), CAUSE_LINES + 1);
}

/**
 * Makes the error for a failed run of cargo in the cache. `advice` is the remedy unless cargo's
 * output suggests a better one.
 */
export function buildFailure(
  what: string,
  lines: string[],
  log: string | null,
  advice: string,
  context: Context,
): RgpuError {
  const message = `cargo could not build ${what}\n${causeOf(lines)}${log ? `\nfull log: ${log}` : ''}`;
  const output = lines.join('\n');
  const hint = /lock file .*--locked/.test(output)
    ? 'run `cargo update --workspace` in that checkout to bring its Cargo.lock up to date'
    : advice;
  return (
    machineFailure(message, output, context.home, context) ??
    new RgpuError('build-failed', message, hint)
  );
}
