// Tells which compiler a toolchain's folder holds, by reading its rustc_driver dylib.
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readDylib } from '../dylib/read-dylib';
import type { Compiler } from '../model/compiler';
import { RgpuError } from '../support/errors';
import { platform } from '../support/platform';
import { isFile, listFolder, realPath } from '../support/read';

export interface Toolchain {
  /** The toolchain's name in rustup. Null for one that was given or found as a folder. */
  name: string | null;
  sysroot: string;
  rustc: string;
  compiler: Compiler;
}

/**
 * A toolchain with its host triple and rustc's commit hash. They come from `rustc -vV`, or from the
 * record that was saved in the cache when a backend was installed with this toolchain.
 */
export interface ProbedToolchain extends Toolchain {
  host: string;
  commit: string | null;
}

const DRIVER = /^(lib)?rustc_driver(-\w+)?\.(so|dylib|dll)$/;

export function programIn(sysroot: string, name: string): string {
  return join(sysroot, 'bin', name + platform.exeSuffix);
}

function driversIn(folder: string): string[] {
  return listFolder(folder)
    .filter((name) => DRIVER.test(name))
    .map((name) => join(folder, name));
}

/**
 * Returns the paths of a sysroot's rustc_driver dylibs. If the usual folder has none, this looks
 * where Linux distributions put them: in `lib64`, or in a folder like `lib/x86_64-linux-gnu`.
 */
function findDrivers(sysroot: string): string[] {
  const usual = driversIn(join(sysroot, platform.dylibFolder));
  if (usual.length > 0) return usual;
  const multiarch = listFolder(join(sysroot, 'lib')).filter((name) => name.includes('-linux-'));
  return ['lib64', ...multiarch.map((name) => join('lib', name))].flatMap((folder) =>
    driversIn(join(sysroot, folder)),
  );
}

/**
 * Returns the rustc_driver dylib that `rustc` links to. If several Rust versions share a folder,
 * that is the one whose file name appears in the bytes of the rustc executable.
 */
function linkedDriver(drivers: string[], rustc: string): string | undefined {
  if (drivers.length < 2) return drivers[0];
  const program = readFileSync(rustc);
  return drivers.find((driver) => program.includes(basename(driver)));
}

/**
 * Identifies the toolchain in `folder` without starting a process. Returns null unless it has both
 * rustc and a readable rustc_driver dylib.
 */
export function identifyToolchain(folder: string, name: string | null): Toolchain | null {
  if (!isFile(programIn(folder, 'rustc'))) return null;
  // With Nix and Homebrew, `bin/rustc` is a symlink into the real sysroot. So the folder that the
  // link leads to is tried as well.
  const linkedRoot = dirname(dirname(realPath(programIn(folder, 'rustc'))));
  for (const sysroot of [realPath(folder), linkedRoot]) {
    const rustc = programIn(sysroot, 'rustc');
    const driver = linkedDriver(findDrivers(sysroot), rustc);
    if (driver === undefined) continue;
    try {
      const { rustcVersion: version, machine } = readDylib(driver);
      const driverName = basename(driver);
      return { name, sysroot, rustc, compiler: { version, driver: driverName, machine } };
    } catch (error) {
      if (!(error instanceof RgpuError)) throw error;
    }
  }
  return null;
}
