// Locates rgpu-toolchain's own files. It runs either from the bundles in the npm package's dist/,
// or as a single executable application (SEA) that has those files embedded.
import { join } from 'node:path';
import { getAsset, isSea } from 'node:sea';
import { type Platform, platform } from './platform';
import { readText } from './read';

export interface OwnProgram {
  /** A script needs Node and the rest of the npm package. An executable can be copied anywhere. */
  kind: 'script' | 'executable';
  path: string;
}

/**
 * Returns the file of rgpu-toolchain that acts as `cargo gpu` when it is started under the name
 * `cargo-gpu`.
 */
export function cargoGpuProgram(): OwnProgram {
  if (isSea()) return { kind: 'executable', path: process.execPath };
  return { kind: 'script', path: join(__dirname, 'cargo-gpu.cjs') };
}

/**
 * Returns the name by which another program can start rgpu-toolchain without a shell. When npm
 * installed it on Windows, that name ends in `.cmd`.
 */
export function ownProgramName(on: Platform = platform, isExecutable = isSea()): string {
  return `rgpu-toolchain${isExecutable ? '' : on.npmProgramSuffix}`;
}

/**
 * Reads a data file from the folder `registry/` that ships with rgpu-toolchain, or returns null if
 * there is no such file. `path` is relative to that folder, with forward slashes.
 */
export function shippedText(path: string): string | null {
  if (!isSea()) return readText(join(__dirname, '..', 'registry', path));
  try {
    return getAsset(`registry/${path}`, 'utf8');
  } catch {
    return null;
  }
}
