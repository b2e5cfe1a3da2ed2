// Reads a SPIR-V or WGSL module from a file that the user has named.
import { readFileSync } from 'node:fs';
import { isSpirv } from '../spirv/instructions';
import type { EntryInterface } from '../spirv/interface';
import { reflectSpirv } from '../spirv/reflect';
import { reflectWgsl } from '../spirv/wgsl';
import { RgpuError } from '../support/errors';
import { statOf } from '../support/read';

/** What `inspect` finds in a shader module. */
export interface ModuleInfo {
  format: 'spirv' | 'wgsl';
  /** The file's size in bytes. */
  size: number;
  /** The entry points, sorted by name. In WGSL they have the names of their WGSL functions. */
  entryPoints: EntryInterface[];
}

/** A module is read whole, and its disassembly takes many times as much memory. */
const LARGEST_MODULE = 64e6;

export function damagedModule(shownAs: string): RgpuError {
  const message = `${shownAs} is not a SPIR-V or WGSL module, or is damaged`;
  return new RgpuError(
    'module-invalid',
    message,
    'give a whole .spv or .wgsl file, as `build` writes it',
  );
}

/** Errors call the file `shownAs`. */
export async function readModuleFile(
  path: string,
  shownAs: string,
): Promise<ModuleInfo & { bytes: Buffer }> {
  const stats = statOf(path);
  if (!stats?.isFile()) {
    const problem = stats ? 'is not a file' : 'does not exist';
    throw new RgpuError('io', `${shownAs} ${problem}`, 'give the path of a .spv or .wgsl file');
  }
  if (stats.size > LARGEST_MODULE) {
    const message = `${shownAs} is over ${LARGEST_MODULE / 1e6} MB`;
    throw new RgpuError('too-large', message, 'split the module with `build --multimodule`');
  }
  const bytes = readFileSync(path);
  const format = isSpirv(bytes) ? 'spirv' : 'wgsl';
  const found = format === 'spirv' ? reflectSpirv(bytes) : await reflectWgsl(bytes.toString());
  // The WGSL reader skips what it does not know, so text without an entry point may be anything.
  if (!found || (format === 'wgsl' && found.length === 0)) throw damagedModule(shownAs);
  const entryPoints = found.sort((a, b) => Buffer.from(a.name).compare(Buffer.from(b.name)));
  return { format, size: bytes.length, entryPoints, bytes };
}
