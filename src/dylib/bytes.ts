import { closeSync, fstatSync, openSync, readSync } from 'node:fs';

/** No table that we need comes near this, so a larger one is damage and is never allocated. */
const LARGEST_READ = 8 << 20;

/** Why a file cannot be read as a Rust dylib. */
export class Malformed extends Error {}

/** Random access to a file that may be far too large to load. */
export interface Bytes {
  size: number;
  read: (offset: number, length: number) => Buffer;
}

/** Where the `.rustc` section is, and what runs the file. */
export interface Located {
  machine: string;
  offset: number;
  size: number;
}

export function withBytes<T>(path: string, use: (bytes: Bytes) => T): T {
  const file = openSync(path, 'r');
  const read = (offset: number, length: number): Buffer => {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, readSync(file, buffer, 0, length, offset));
  };
  try {
    return use({ size: fstatSync(file).size, read });
  } finally {
    closeSync(file);
  }
}

export function requireWithin(bytes: Bytes, offset: number, length: number): void {
  if (offset < 0 || length < 0 || offset + length > bytes.size) {
    throw new Malformed('it is cut short or damaged');
  }
}

export function slice(bytes: Bytes, offset: number, length: number): Buffer {
  requireWithin(bytes, offset, length);
  if (length > LARGEST_READ) throw new Malformed('its headers are damaged');
  return bytes.read(offset, length);
}

/** Reads an unsigned integer of up to 8 bytes. Precision is lost only far past any file's end. */
export function uint(buffer: Buffer, offset: number, width: number, bigEndian = false): number {
  if (offset + width > buffer.length) throw new Malformed('it is cut short or damaged');
  let value = 0;
  for (let index = 0; index < width; index++) {
    value = value * 256 + (buffer[offset + (bigEndian ? index : width - 1 - index)] ?? 0);
  }
  return value;
}

export function isRustcName(buffer: Buffer, offset: number): boolean {
  return buffer.toString('latin1', offset, offset + 7) === '.rustc\0';
}

export function noSection(): Malformed {
  return new Malformed('it has no .rustc section');
}
