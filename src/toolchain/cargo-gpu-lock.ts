// rustup has no lock of its own, and two installs at once can leave a toolchain half installed.
// cargo-gpu 0.11.0 locks a file in the temporary folder while it runs rustup, so we lock that too.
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
  // cargo-gpu hashes the output of `rustup show home`, which does not normalise an absolute path.
  const given = context.env.RUSTUP_HOME ?? '';
  const home = isAbsolute(given) ? given : rustupHome(context);
  return join(rustTempFolder(context), `rust-gpu-rustup-${fnv1a(home)}.lock`);
}

/**
 * Waits until cargo-gpu is not running rustup, and keeps it from starting to. Null when the lock
 * file cannot be opened. A cargo-gpu that this user runs could not open it either.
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
