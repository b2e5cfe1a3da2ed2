// rustup has no lock of its own, and two installs at once can leave a toolchain half installed.
// cargo-gpu 0.11.0, another tool that installs toolchains for Rust-GPU, locks a file in the
// system's temporary folder while it runs rustup. We lock the same file, so that the two take
// turns.
import { isAbsolute, join } from 'node:path';
import { type Context, detail } from '../support/context';
import { isDenied } from '../support/errors';
import { takeFileLock } from '../support/file-lock';
import { platform } from '../support/platform';
import { isFile, isFolder } from '../support/read';
import { rustupHome } from './locate';

/** The folder that Rust's `std::env::temp_dir` gives. Node's `tmpdir` reads other variables. */
function rustTempFolder({ env }: Context): string {
  if (platform.name !== 'windows') return env.TMPDIR ?? '/tmp';
  return env.TMP || env.TEMP || env.USERPROFILE || '';
}

/** The 64-bit FNV-1a hash, as 16 hex digits. */
function fnv1a(text: string): string {
  const hash = Buffer.from(text).reduce(
    (sofar, byte) => BigInt.asUintN(64, (sofar ^ BigInt(byte)) * 0x100000001b3n),
    0xcbf29ce484222325n,
  );
  return hash.toString(16).padStart(16, '0');
}

function lockFile(context: Context): string {
  // The name must match cargo-gpu's, which has a hash of what `rustup show home` prints. rustup
  // prints an absolute RUSTUP_HOME exactly as it is given, so we must not normalise it either.
  const given = context.env.RUSTUP_HOME ?? '';
  const home = isAbsolute(given) ? given : rustupHome(context);
  return join(rustTempFolder(context), `rust-gpu-rustup-${fnv1a(home)}.lock`);
}

/**
 * Waits until cargo-gpu is not running rustup, and keeps it from doing so until the result is
 * disposed of. Returns null, without locking, if the lock file cannot be opened. A cargo-gpu that
 * the same user runs could not open that file either.
 */
export async function takeCargoGpuRustupLock(context: Context): Promise<AsyncDisposable | null> {
  if (!isFolder(rustTempFolder(context))) return null;
  const path = lockFile(context);
  try {
    return await takeFileLock(path, "cargo-gpu's use of rustup", context);
  } catch (error) {
    if (!isDenied(error)) throw error;
    detail(context, `going on without cargo-gpu's lock, since ${path} is not writable`);
    return null;
  }
}

/** Waits until cargo-gpu is not running rustup. This creates no lock file if there is none. */
export async function waitForCargoGpuRustup(context: Context): Promise<void> {
  if (!isFile(lockFile(context))) return;
  await using _lock = await takeCargoGpuRustupLock(context);
}
