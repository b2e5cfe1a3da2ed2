import {
  type Bytes,
  type Located,
  MalformedDylib,
  isRustcName,
  noSection,
  requireWithin,
  slice,
  uint,
} from './bytes';

const SECTION_SIZE = 40;

/** Finds the `.rustc` section of a Windows DLL. */
export function locateInPe(bytes: Bytes): Located {
  const start = uint(slice(bytes, 0, 64), 0x3c, 4);
  const header = slice(bytes, start, 24);
  if (header.toString('latin1', 0, 4) !== 'PE\0\0') throw new MalformedDylib('it has no PE header');
  const table = slice(bytes, start + 24 + uint(header, 20, 2), uint(header, 6, 2) * SECTION_SIZE);

  let found: Located | undefined;
  for (let at = 0; at < table.length; at += SECTION_SIZE) {
    const extent = { size: uint(table, at + 16, 4), offset: uint(table, at + 20, 4) };
    requireWithin(bytes, extent.offset, extent.size);
    if (isRustcName(table, at)) found = { machine: `pe-${uint(header, 4, 2)}`, ...extent };
  }
  if (!found) throw noSection();
  return found;
}
