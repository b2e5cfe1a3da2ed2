// Explains the refusal of a floating-point constant: NaN or infinity by naga, or `f32::MAX` by Dawn.
// Often the user has not written it, and it comes from a library function such as `signum`.
import { type ModuleCode, type Statement, idsIn } from '../../spirv/code';
import type { RustPlace, RustPlaces } from './rust-places';
import { type Explanation, otherPlaces, pointingAt, whoAt } from './wording';
import { OP } from '../../spirv/opcodes';

const F32_MAX = (2 - 2 ** -23) * 2 ** 127;

/** For each compiler, the names of the constants that it refuses, and why. */
const REFUSED = {
  naga: {
    nameOf: (value: number) =>
      Number.isNaN(value) ? 'NaN' : !Number.isFinite(value) && 'infinity',
    reason: 'naga refuses every NaN and infinite constant',
  },
  Dawn: {
    nameOf: (value: number) => Math.abs(value) === F32_MAX && (value > 0 ? 'f32::MAX' : 'f32::MIN'),
    reason: 'naga rounds that up when it writes WGSL, and it then does not fit an f32',
  },
};

type Compiler = keyof typeof REFUSED;

/** What to write in place of a library function, by the end of its short name. */
const REPLACEMENTS: [RegExp, string][] = [
  [/^(f32|f64)::signum$/, 'write `1.0$1.copysign(x)` in place of `x.signum()`'],
  [/^(\w*Vec\w+)::signum$/, 'write `$1::ONE.copysign(v)` in place of `v.signum()`'],
  [/^(f32|f64)::is_finite$/, 'write `x.abs() < 1e38` in place of `x.is_finite()`'],
  [/^(f32|f64)::is_infinite$/, 'write `x.abs() >= 1e38` in place of `x.is_infinite()`'],
  [
    /^\w+::(try_normalize|normalize_or|normalize_or_zero|normalize_and_length)$/,
    'in place of `$1`, call `v.normalize()` only if `v.length_squared() > 0.0`',
  ],
];

function floatAt(words: Uint32Array, bits: number | undefined): number {
  const bytes = Buffer.from(words.buffer, words.byteOffset, words.byteLength);
  return bits === 32 ? bytes.readFloatLE() : bits === 64 ? bytes.readDoubleLE() : 0;
}

/** The ids of the refused constants, and of the constants and variables that contain one. */
function refusedIn({ globals }: ModuleCode, by: Compiler): Map<number, string> {
  const widths = new Map<number, number>();
  const found = new Map<number, string>();
  for (const { opcode, operands } of globals) {
    const [type = 0, id = 0] = operands;
    if (opcode === OP.typeFloat) widths.set(type, id);
    const value = opcode === OP.constant ? floatAt(operands.subarray(2), widths.get(type)) : 0;
    const name = REFUSED[by].nameOf(value);
    if (name) found.set(id, name);
    const firstPart = opcode === OP.constantComposite ? 2 : opcode === OP.variable ? 3 : Infinity;
    const [contained] = [...operands.subarray(firstPart)].flatMap((it) => found.get(it) ?? []);
    if (contained) found.set(id, contained);
  }
  return found;
}

function remedyFor({ calls: [called], isExact }: RustPlace, constant: string): string {
  if (called === undefined && !isExact)
    return 'replace that call with code that does not use the constant';
  if (called === undefined)
    return constant === 'NaN'
      ? 'use a finite number as the marker, or an Option'
      : 'write 1e38 or -1e38 in its place';
  const known = REPLACEMENTS.find(([pattern]) => pattern.test(called));
  return known ? called.replace(...known) : `write your own \`${called}\` without that constant`;
}

export function explainConstant(
  title: string,
  by: Compiler,
  linked: ModuleCode,
  places: RustPlaces,
): Explanation | null {
  const constants = new Map<ModuleCode, Map<number, string>>();
  const constantIn = (statement: Statement, code: ModuleCode): string | undefined => {
    const known = constants.get(code) ?? refusedIn(code, by);
    constants.set(code, known);
    return known.size === 0
      ? undefined
      : [...idsIn(statement)].map((id) => known.get(id)).find(Boolean);
  };
  const all = places.find((...where) => constantIn(...where) !== undefined, linked);
  const [first, ...others] = all;
  if (!first) return null;
  const constantAt = (it: RustPlace): string => constantIn(it.statement, it.code) ?? 'NaN';
  const through = first.calls.length > 1 ? ` in \`${first.calls.at(-1)}\`` : '';
  const notes = [
    `${whoAt(first)} uses the constant ${constantAt(first)}${through}`,
    ...otherPlaces(others, places),
    REFUSED[by].reason,
  ];
  const remedies = new Set(
    all.slice(0, notes.length - 1).map((it) => remedyFor(it, constantAt(it))),
  );
  return {
    diagnosis: 'float-constant',
    message: pointingAt(title, first.line, notes, places),
    hint: [...remedies].join(';\n'),
  };
}
