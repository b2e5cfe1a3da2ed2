import { closeSync, openSync, readSync } from 'node:fs';
import { RgpuError } from '../support/errors';
import { statOf } from '../support/read';
import { type Bytes, type Located, Malformed, requireWithin, slice } from './bytes';
import type { DylibInfo } from './dylib-info';
import { locateInElf } from './elf';
import { locateInMachO, locateInUniversal } from './mach-o';
import { METADATA_PREFIX, parseMetadata } from './metadata';
import { locateInPe } from './pe';

function locate(bytes: Bytes): Located {
  const magic = bytes.read(0, Math.min(4, bytes.size)).toString('hex');
  if (magic === '7f454c46') return locateInElf(bytes);
  if (magic === 'cffaedfe' || magic === 'cefaedfe') return locateInMachO(bytes);
  if (magic === 'cafebabe') return locateInUniversal(bytes);
  if (magic.startsWith('4d5a')) return locateInPe(bytes);
  throw new Malformed('it is not an ELF, Mach-O or PE file');
}

export function parseDylib(bytes: Bytes): DylibInfo {
  const { machine, offset, size } = locate(bytes);
  requireWithin(bytes, offset, size);
  return { ...parseMetadata(slice(bytes, offset, Math.min(size, METADATA_PREFIX))), machine };
}

/** `shownAs` is the name that an error gives the file. */
export function readDylib(path: string, shownAs = path): DylibInfo {
  const stats = statOf(path);
  if (!stats?.isFile()) {
    const problem = stats ? 'is not a file' : 'does not exist';
    throw new RgpuError('io', `${shownAs} ${problem}`, 'give the path of a .so, .dylib or .dll');
  }
  const file = openSync(path, 'r');
  const read = (offset: number, length: number): Buffer => {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, readSync(file, buffer, 0, length, offset));
  };
  try {
    return parseDylib({ size: stats.size, read });
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    throw new RgpuError(
      'not-a-rust-dylib',
      `${shownAs} is not a Rust dylib: ${error.message}`,
      'use a whole, uncompressed file that rustc built with crate-type "dylib"',
    );
  } finally {
    closeSync(file);
  }
}
