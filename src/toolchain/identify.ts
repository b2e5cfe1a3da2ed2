import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readDylib } from '../dylib/read-dylib';
import type { Compiler } from '../model/compiler';
import { RgpuError } from '../support/errors';
import { platform } from '../support/platform';
import { isFile, listFolder, realPath } from '../support/read';

export interface Toolchain {
  /** Its name in rustup; null for a folder. */
  name: string | null;
  sysroot: string;
  rustc: string;
  compiler: Compiler;
}

/** A toolchain with what only `rustc -vV`, or a receipt, can tell. */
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

/** Distributions move the driver to `lib64` or to a multiarch folder. */
function findDrivers(sysroot: string): string[] {
  const usual = driversIn(join(sysroot, platform.dylibFolder));
  if (usual.length > 0) return usual;
  const multiarch = listFolder(join(sysroot, 'lib')).filter((name) => name.includes('-linux-'));
  return ['lib64', ...multiarch.map((name) => join('lib', name))].flatMap((folder) =>
    driversIn(join(sysroot, folder)),
  );
}

function linkedDriver(drivers: string[], rustc: string): string | undefined {
  if (drivers.length < 2) return drivers[0];
  const program = readFileSync(rustc);
  return drivers.find((driver) => program.includes(basename(driver)));
}

/** Reads which compiler a folder holds, without starting it. Null when it holds no whole one. */
export function identifyToolchain(folder: string, name: string | null): Toolchain | null {
  if (!isFile(programIn(folder, 'rustc'))) return null;
  // Package managers link `bin/rustc` into a profile; the sysroot is where it really lives.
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
