// We run either from the npm package, as bundles in its dist/, or as one executable.
import { join } from 'node:path';
import { getAsset, isSea } from 'node:sea';
import { type Platform, platform } from './platform';
import { readText } from './read';

export interface OwnProgram {
  /** A script needs Node and the package around it; an executable works wherever it is copied. */
  kind: 'script' | 'executable';
  path: string;
}

/** The file that answers as `cargo gpu` when it is started under the name `cargo-gpu`. */
export function cargoGpuProgram(): OwnProgram {
  if (isSea()) return { kind: 'executable', path: process.execPath };
  return { kind: 'script', path: join(__dirname, 'cargo-gpu.cjs') };
}

/** The name by which a program that uses no shell finds us on PATH. */
export function ownProgramName(on: Platform = platform, isExecutable = isSea()): string {
  return `rgpu-toolchain${isExecutable ? '' : on.npmProgramSuffix}`;
}

/** A file of the top-level folder `registry/`, by its path there with forward slashes. */
export function shippedText(path: string): string | null {
  if (!isSea()) return readText(join(__dirname, '..', 'registry', path));
  try {
    return getAsset(`registry/${path}`, 'utf8');
  } catch {
    return null;
  }
}
