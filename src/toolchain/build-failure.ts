// Turns the output of a failed compile into an error. It recognises failures that are caused by the
// machine and not by the code: a lack of disk space, memory or network access.
import { statfsSync } from 'node:fs';
import type { Context } from '../support/context';
import { RgpuError, excerpt, hasCode } from '../support/errors';
import { isFolder } from '../support/read';
import { isStatusLine } from './cargo-output';

const CAUSE_LINES = 30;
const LINE_LENGTH = 300;
/**
 * A disk with fewer free bytes than this counts as full. It could not even hold Rust-GPU's compiled
 * backend.
 */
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

/** A compile that failed for lack of disk space, memory or network access. */
class MachineFailure extends RgpuError {}

/**
 * Whether the disk that holds `folder` is almost full. The compiler's output does not always say
 * so, because a linker that maps its output file into memory crashes on a full disk with no
 * message.
 */
function isOutOfRoom(folder: string): boolean {
  if (!isFolder(folder)) return false;
  const { blocks, bavail, bsize } = statfsSync(folder);
  return blocks > 0 && bavail * bsize < LEAST_ROOM;
}

/**
 * Returns an error with `message` and a fitting hint if a compile failed for lack of disk space,
 * memory or network access, and null otherwise. `output` is what the compile printed, and `folder`
 * is where it wrote its files.
 */
export function machineFailure(
  message: string,
  output: string,
  folder: string,
  { home }: Context,
): RgpuError | null {
  if (DISK_FULL.test(output) || isOutOfRoom(folder)) {
    const orElse = folder === home ? ', or set RGPU_HOME to a larger disk' : ` for ${folder}`;
    return new MachineFailure('disk-full', message, `the disk is full: free about 2 GB${orElse}`);
  }
  const hint = OUT_OF_MEMORY.test(output)
    ? MACHINE_HINTS.memory
    : OFFLINE.test(output)
      ? MACHINE_HINTS.offline
      : UNREACHABLE.test(output)
        ? MACHINE_HINTS.network
        : null;
  return hint === null ? null : new MachineFailure('build-failed', message, hint);
}

/**
 * Whether the error reports a lack of disk space, memory or network access. Compiling again with
 * other options would then fail too.
 */
export function isMachineFailure(error: RgpuError): boolean {
  return hasCode(error, 'disk-full') || error instanceof MachineFailure;
}

/**
 * Shortens a long line by cutting out its middle. The end matters, because cargo prints rustc's
 * whole command line and then, on the same line, the exit status or signal.
 */
function shortened(line: string): string {
  const half = LINE_LENGTH / 2;
  return line.length > LINE_LENGTH ? `${line.slice(0, half)} … ${line.slice(-half)}` : line;
}

/**
 * Returns the part of cargo's output that explains a failure, from the first error on. If that is
 * long, its middle is cut out. The end is kept because a failed build script gives its cause last.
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
 * Makes the error for a failed `cargo` build of `what`, which ran in rgpu-toolchain's cache folder.
 * `advice` becomes the error's hint, unless cargo's output `lines` suggest a better one.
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
