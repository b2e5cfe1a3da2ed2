import { RgpuError } from '../support/errors';
import { statOf } from '../support/read';
import { type Bytes, type Located, MalformedDylib, requireWithin, slice, withBytes } from './bytes';
import { ElfFile, isElf } from './elf';
import { locateInMachO, locateInUniversal } from './mach-o';
import { type EmbeddedVersion, METADATA_PREFIX, parseMetadata } from './metadata';
import { locateInPe } from './pe';

type Dylib = EmbeddedVersion & Pick<Located, 'machine'>;

function locate(bytes: Bytes): Located {
  if (isElf(bytes)) return new ElfFile(bytes).locateMetadata();
  const magic = bytes.read(0, Math.min(4, bytes.size)).toString('hex');
  if (magic === 'cffaedfe' || magic === 'cefaedfe') return locateInMachO(bytes);
  if (magic === 'cafebabe') return locateInUniversal(bytes);
  if (magic.startsWith('4d5a')) return locateInPe(bytes);
  throw new MalformedDylib('it is not an ELF, Mach-O or PE file');
}

export function parseDylib(bytes: Bytes): Dylib {
  const { machine, offset, size } = locate(bytes);
  requireWithin(bytes, offset, size);
  return { ...parseMetadata(slice(bytes, offset, Math.min(size, METADATA_PREFIX))), machine };
}

/** Reads which rustc built a dylib, and for which processor. Errors call the file `shownAs`. */
export function readDylib(path: string, shownAs = path): Dylib {
  const stats = statOf(path);
  if (!stats?.isFile()) {
    const problem = stats ? 'is not a file' : 'does not exist';
    throw new RgpuError('io', `${shownAs} ${problem}`, 'give the path of a .so, .dylib or .dll');
  }
  try {
    return withBytes(path, parseDylib);
  } catch (error) {
    if (!(error instanceof MalformedDylib)) throw error;
    throw new RgpuError(
      'not-a-rust-dylib',
      `${shownAs} is not a Rust dylib: ${error.message}`,
      'use a whole, uncompressed file that rustc built with crate-type "dylib"',
    );
  }
}
