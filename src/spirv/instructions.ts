// Splits a SPIR-V module into its instructions. The module may be truncated or malformed.

const MAGIC = 0x07230203;
const WORD = 4;
const HEADER_WORDS = 5;

export interface Instruction {
  opcode: number;
  /** The words that follow the opcode, including the result type and result id if there are any. */
  operands: Uint32Array;
}

/** The readers in this folder throw this on a broken module, and `unlessMalformed` catches it. */
export class Malformed extends Error {}

/** Returns `value`, which a well-formed module always has. */
export function required<T>(value: T | undefined): T {
  if (value === undefined) throw new Malformed();
  return value;
}

/** Returns the result of `read`, or null if it finds that the module is malformed. */
export function unlessMalformed<T>(read: () => T): T | null {
  try {
    return read();
  } catch (error) {
    if (error instanceof Malformed) return null;
    throw error;
  }
}

/** Checks the magic number in little-endian order only, since all Rust-GPU hosts use that order. */
export function isSpirv(bytes: Buffer): boolean {
  return bytes.length >= WORD && bytes.readUInt32LE(0) === MAGIC;
}

export function* instructionsOf(module: Buffer): Generator<Instruction> {
  if (!isSpirv(module) || module.length < HEADER_WORDS * WORD || module.length % WORD !== 0)
    throw new Malformed();
  // The bytes are copied because a Uint32Array needs four-byte alignment, which a Buffer may lack.
  const words = new Uint32Array(new Uint8Array(module).buffer);
  for (let start = HEADER_WORDS; start < words.length;) {
    const first = required(words[start]);
    const end = start + (first >>> 16);
    if (end === start || end > words.length) throw new Malformed();
    yield { opcode: first & 0xffff, operands: words.subarray(start + 1, end) };
    start = end;
  }
}

/** Reads the string that starts at operand `index`, and also returns the operands after it. */
export function stringAt(
  operands: Uint32Array,
  index: number,
): { text: string; rest: Uint32Array } {
  const words = operands.subarray(index);
  const bytes = Buffer.from(words.buffer, words.byteOffset, words.byteLength);
  const end = bytes.indexOf(0);
  if (end < 0) throw new Malformed();
  return { text: bytes.toString('utf8', 0, end), rest: words.subarray(Math.floor(end / WORD) + 1) };
}
