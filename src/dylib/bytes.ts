// Bounds-checked reading of binary files, shared by the ELF, Mach-O and PE readers.

import { closeSync, fstatSync, openSync, readSync } from 'node:fs';

/**
 * The most bytes that `slice` reads at once. No valid header or table in a dylib is nearly this
 * large, so a larger size means a damaged file.
 */
const LARGEST_READ = 8 << 20;

/** Thrown when a file is not a valid Rust dylib. The message gives the reason. */
export class MalformedDylib extends Error {}

/** Random access to a file that may be far too large to load. */
export interface Bytes {
  size: number;
  read: (offset: number, length: number) => Buffer;
}

/**
 * The position in a dylib of its `.rustc` section, where rustc stores the crate's metadata.
 * `machine` names the dylib's file format and processor, as in `elf-62`.
 */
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
    throw new MalformedDylib('it is cut short or damaged');
  }
}

export function slice(bytes: Bytes, offset: number, length: number): Buffer {
  requireWithin(bytes, offset, length);
  if (length > LARGEST_READ) throw new MalformedDylib('its headers are damaged');
  return bytes.read(offset, length);
}

/**
 * Reads an unsigned integer of up to 8 bytes. Values above 2^53 lose precision, which is harmless
 * because they are out of range as file offsets anyway.
 */
export function uint(buffer: Buffer, offset: number, width: number, bigEndian = false): number {
  if (offset + width > buffer.length) throw new MalformedDylib('it is cut short or damaged');
  let value = 0;
  for (let index = 0; index < width; index++) {
    value = value * 256 + (buffer[offset + (bigEndian ? index : width - 1 - index)] ?? 0);
  }
  return value;
}

export function isRustcName(buffer: Buffer, offset: number): boolean {
  return buffer.toString('latin1', offset, offset + 7) === '.rustc\0';
}

export function noSection(): MalformedDylib {
  return new MalformedDylib('it has no .rustc section');
}
