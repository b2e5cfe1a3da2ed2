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

const LC_SEGMENT = 0x1;
const LC_SEGMENT_64 = 0x19;

/**
 * Finds the `.rustc` section of a Mach-O file. `base` is the offset at which that file starts
 * inside a universal binary, and is zero for a file that stands alone.
 */
export function locateInMachO(bytes: Bytes, base = 0): Located {
  const header = slice(bytes, base, 32);
  const word = header[0] === 0xcf ? 8 : 4;
  const commands = slice(bytes, base + 24 + word, uint(header, 20, 4));
  let found: Located | undefined;

  for (let at = 0; at < commands.length;) {
    const [kind, length] = [uint(commands, at, 4), uint(commands, at + 4, 4)];
    if (length < 8) throw new MalformedDylib('its load commands are damaged');
    if (kind === LC_SEGMENT || kind === LC_SEGMENT_64) {
      const segment = commands.subarray(at, at + length);
      const [start, size] = [
        uint(segment, 24 + 2 * word, word),
        uint(segment, 24 + 3 * word, word),
      ];
      requireWithin(bytes, base + start, size);
      const sectionSize = word === 8 ? 80 : 68;
      for (let section = 40 + 4 * word; section < segment.length; section += sectionSize) {
        if (!isRustcName(segment, section)) continue;
        found = {
          machine: `macho-${uint(header, 4, 4)}`,
          offset: base + uint(segment, section + 32 + 2 * word, 4),
          size: uint(segment, section + 32 + word, word),
        };
      }
    }
    at += length;
  }
  if (!found) throw noSection();
  return found;
}

/**
 * Finds the `.rustc` section of a universal binary, which holds one Mach-O file per architecture.
 * Only the first is read, since the same Rust release is expected to have built them all.
 */
export function locateInUniversal(bytes: Bytes): Located {
  return locateInMachO(bytes, uint(slice(bytes, 0, 28), 16, 4, true));
}
