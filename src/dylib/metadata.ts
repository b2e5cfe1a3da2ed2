import { uncompress } from 'snappyjs';
import { Malformed, uint } from './bytes';

const MAGIC = 'rust\0\0\0';
const SNAPPY_STREAM = '\xff\x06\0\0sNaPpY';
const SNAPPY_BLOCK = 65536;
const [OLDEST, NEWEST] = [5, 10];

/** Enough of the section for the first Snappy block, however badly it compressed. */
export const METADATA_PREFIX = 2 * SNAPPY_BLOCK;

function startsWith(buffer: Buffer, text: string): boolean {
  return buffer.toString('latin1', 0, text.length) === text;
}

function firstSnappyBlock(stream: Buffer): Buffer {
  const chunk = stream.subarray(SNAPPY_STREAM.length);
  // A type, a 3-byte length, then a checksum that the length includes.
  const data = chunk.subarray(8, 4 + uint(chunk, 1, 3));
  if (chunk[0] === 1) return data;
  try {
    return uncompress(data, SNAPPY_BLOCK);
  } catch {
    throw new Malformed('its compressed metadata is damaged');
  }
}

export interface EmbeddedVersion {
  rustcVersion: string;
  metadataVersion: number;
}

/** Reads the start of a `.rustc` section. */
export function parseMetadata(section: Buffer): EmbeddedVersion {
  if (!startsWith(section, MAGIC)) throw new Malformed('its .rustc section is not Rust metadata');
  const metadataVersion = uint(section, 7, 1);
  const isKnown = metadataVersion >= OLDEST && metadataVersion <= NEWEST;

  const lengthWidth = metadataVersion < 7 ? 0 : metadataVersion < 9 ? 4 : 8;
  const stored = section.subarray(8 + lengthWidth);
  const payload = startsWith(stored, SNAPPY_STREAM) ? firstSnappyBlock(stored) : stored;
  // rustc keeps this header stable to report mismatches, so a newer version is worth trying.
  const rustcVersion =
    startsWith(payload, MAGIC + String.fromCharCode(metadataVersion)) &&
    readString(payload, metadataVersion < 9 ? 12 : 16);
  if (rustcVersion && /^rustc \d+\.\d+\.\d+[ -~]*$/.test(rustcVersion)) {
    return { rustcVersion, metadataVersion };
  }
  throw new Malformed(
    isKnown
      ? 'its metadata is damaged'
      : `its metadata has version ${metadataVersion}, and ${OLDEST} to ${NEWEST} are known`,
  );
}

/** A LEB128 length of one or two bytes, then the text. */
function readString(buffer: Buffer, at: number): string | null {
  const first = uint(buffer, at, 1);
  const length = first < 128 ? first : first - 128 + 128 * uint(buffer, at + 1, 1);
  const start = at + (first < 128 ? 1 : 2);
  return start + length <= buffer.length ? buffer.toString('latin1', start, start + length) : null;
}
