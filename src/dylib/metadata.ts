// Reads the version of the rustc that built a dylib from the start of its `.rustc` section.

import { uncompress } from 'snappyjs';
import { MalformedDylib, uint } from './bytes';

const MAGIC = 'rust\0\0\0';
const SNAPPY_STREAM = '\xff\x06\0\0sNaPpY';
const SNAPPY_BLOCK = 65536;
const [OLDEST, NEWEST] = [5, 10];

/**
 * How many bytes of the `.rustc` section `parseMetadata` needs. Some versions of rustc compress the
 * section with Snappy, and this covers the first Snappy block even if that block did not shrink.
 */
export const METADATA_PREFIX = 2 * SNAPPY_BLOCK;

function startsWith(buffer: Buffer, text: string): boolean {
  return buffer.toString('latin1', 0, text.length) === text;
}

function firstSnappyBlock(stream: Buffer): Buffer {
  const chunk = stream.subarray(SNAPPY_STREAM.length);
  // A Snappy chunk has a type byte, a 3-byte length, a 4-byte checksum and the data. The length
  // includes the checksum, and type 1 means that the data is not compressed.
  const data = chunk.subarray(8, 4 + uint(chunk, 1, 3));
  if (chunk[0] === 1) return data;
  try {
    return uncompress(data, SNAPPY_BLOCK);
  } catch {
    throw new MalformedDylib('its compressed metadata is damaged');
  }
}

export interface EmbeddedVersion {
  rustcVersion: string;
  metadataVersion: number;
}

/** Returns the rustc and metadata versions, given the first bytes of a `.rustc` section. */
export function parseMetadata(section: Buffer): EmbeddedVersion {
  if (!startsWith(section, MAGIC))
    throw new MalformedDylib('its .rustc section is not Rust metadata');
  const metadataVersion = uint(section, 7, 1);
  const isKnown = metadataVersion >= OLDEST && metadataVersion <= NEWEST;

  const lengthWidth = metadataVersion < 7 ? 0 : metadataVersion < 9 ? 4 : 8;
  const stored = section.subarray(8 + lengthWidth);
  const payload = startsWith(stored, SNAPPY_STREAM) ? firstSnappyBlock(stored) : stored;
  // rustc keeps the start of its metadata stable, so that it can name the compiler of a crate that
  // it cannot load. We therefore try to read it even if the metadata version is unknown to us.
  const rustcVersion =
    startsWith(payload, MAGIC + String.fromCharCode(metadataVersion)) &&
    readString(payload, metadataVersion < 9 ? 12 : 16);
  if (rustcVersion && /^rustc \d+\.\d+\.\d+[ -~]*$/.test(rustcVersion)) {
    return { rustcVersion, metadataVersion };
  }
  throw new MalformedDylib(
    isKnown
      ? 'its metadata is damaged'
      : `its metadata has version ${metadataVersion}, and ${OLDEST} to ${NEWEST} are known`,
  );
}

/** Reads a string that is preceded by its length, as one or two bytes of LEB128. */
function readString(buffer: Buffer, at: number): string | null {
  const first = uint(buffer, at, 1);
  const length = first < 128 ? first : first - 128 + 128 * uint(buffer, at + 1, 1);
  const start = at + (first < 128 ? 1 : 2);
  return start + length <= buffer.length ? buffer.toString('latin1', start, start + length) : null;
}
