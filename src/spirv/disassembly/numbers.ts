// Spells SPIR-V's literal numbers so that spirv-as reads the same bits back.

/** A scalar type, as `OpTypeInt` or `OpTypeFloat` declares it. */
export interface NumberType {
  kind: 'u' | 'i' | 'f';
  width: number;
}

/** The number of bits in the fraction of each IEEE 754 format, by its width. */
const FRACTION_BITS: Record<number, number> = { 16: 10, 32: 23, 64: 52 };

/** Returns the decimal with the fewest digits that rounds to `value` as an f32. */
function shortestF32(value: number): number {
  for (let digits = 1; digits < 9; digits++) {
    const rounded = Number(value.toPrecision(digits));
    if (Math.fround(rounded) === value) return rounded;
  }
  return Number(value.toPrecision(9));
}

function floatText(bits: bigint, width: number, fractionBits: number): string {
  const exponentBits = width - 1 - fractionBits;
  const bias = 2 ** (exponentBits - 1) - 1;
  const sign = BigInt.asIntN(width, bits) < 0 ? '-' : '';
  const exponent = Number(BigInt.asUintN(exponentBits, bits >> BigInt(fractionBits))) - bias;
  const fraction = BigInt.asUintN(fractionBits, bits);
  if (exponent === -bias)
    return fraction === 0n
      ? `${sign}0`
      : `${sign}0x${fraction.toString(16)}p${1 - bias - fractionBits}`;
  // The assembly syntax has no word for infinity or NaN. They are written as hexadecimal floats
  // whose exponent is one too large.
  if (exponent > bias) {
    const digits = Math.ceil(fractionBits / 4);
    const padded = (fraction << BigInt(digits * 4 - fractionBits)).toString(16);
    return `${sign}0x1${`.${padded.padStart(digits, '0')}`.replace(/\.?0*$/, '')}p+${exponent}`;
  }
  const value = (1 + Number(fraction) / 2 ** fractionBits) * 2 ** exponent;
  return `${sign}${width === 32 ? shortestF32(value) : value}`;
}

/** `words` holds the number's bits, with the lowest word first. */
export function numberText(words: Uint32Array, { kind, width }: NumberType): string {
  const bits = words.reduceRight((high, word) => (high << 32n) | BigInt(word), 0n);
  const fractionBits = kind === 'f' ? FRACTION_BITS[width] : undefined;
  if (fractionBits !== undefined) return floatText(bits, width, fractionBits);
  return String(kind === 'i' && width <= 64 ? BigInt.asIntN(width, bits) : bits);
}
