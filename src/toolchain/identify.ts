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

/** A toolchain with its host and commit, which come from `rustc -vV` or a backend's receipt. */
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
 * Linux distributions may keep the driver in `lib64`, or in a folder like `lib/x86_64-linux-gnu`.
 */
function findDrivers(sysroot: string): string[] {
  const usual = driversIn(join(sysroot, platform.dylibFolder));
  if (usual.length > 0) return usual;
  const multiarch = listFolder(join(sysroot, 'lib')).filter((name) => name.includes('-linux-'));
  return ['lib64', ...multiarch.map((name) => join('lib', name))].flatMap((folder) =>
    driversIn(join(sysroot, folder)),
  );
}

/** Where several versions share a folder, rustc's driver is the one whose name its binary holds. */
function linkedDriver(drivers: string[], rustc: string): string | undefined {
  if (drivers.length < 2) return drivers[0];
  const program = readFileSync(rustc);
  return drivers.find((driver) => program.includes(basename(driver)));
}

/** Starts no process. Null unless the folder has both rustc and a readable driver. */
export function identifyToolchain(folder: string, name: string | null): Toolchain | null {
  if (!isFile(programIn(folder, 'rustc'))) return null;
  // Nix and Homebrew put a symlink at `bin/rustc`. The link's target is then in the sysroot.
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
