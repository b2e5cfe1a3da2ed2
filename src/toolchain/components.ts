import { join } from 'node:path';
import type { Pin } from '../model/pin';
import { isFile, listFolder, readText } from '../support/read';
import { programIn } from './identify';

function hasLibrary(sysroot: string, prefix: string): boolean {
  const rustlib = join(sysroot, 'lib', 'rustlib');
  return listFolder(rustlib).some((host) =>
    listFolder(join(rustlib, host, 'lib')).some((name) => name.startsWith(prefix)),
  );
}

/** Judged by the files, because rustup's own list survives their removal. */
export function hasComponent(sysroot: string, component: string): boolean {
  const rustlib = join(sysroot, 'lib', 'rustlib');
  switch (component) {
    case 'rust-src':
      return isFile(join(rustlib, 'src', 'rust', 'library', 'core', 'src', 'lib.rs'));
    case 'rustc-dev':
      return hasLibrary(sysroot, 'librustc_middle-');
    case 'rust-std':
      return hasLibrary(sysroot, 'libstd-');
    case 'cargo':
      return isFile(programIn(sysroot, 'cargo'));
    case 'clippy':
      return isFile(programIn(sysroot, 'cargo-clippy'));
    default:
      // llvm-tools: a toolchain that rustup did not make links the system's LLVM and needs none.
      return readText(join(rustlib, 'components'))?.includes(component) ?? true;
  }
}

export function missingComponents(sysroot: string, components: string[]): string[] {
  return components.filter((component) => !hasComponent(sysroot, component));
}

export function componentsToUse(pin: Pin): string[] {
  return pin.components.filter((component) => component === 'rust-src');
}

export function componentsToBuild(pin: Pin): string[] {
  const needed = pin.components.filter((component) => /^(rustc-dev|llvm-tools)/.test(component));
  return ['cargo', 'rust-std', ...needed];
}
