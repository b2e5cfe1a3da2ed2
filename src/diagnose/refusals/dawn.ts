// Explains why Dawn, Chrome's WebGPU, refused a shader's WGSL. Its message is about generated code,
// so for the usual cause the same call is looked up in the "linked module", which is the shader's
// SPIR-V before spirv-opt and still has Rust's lines.
import type { CodeFunction, ModuleCode, Statement } from '../../spirv/code';
import type { SourceLine } from '../../spirv/debug-info';
import { isWgslNameOf } from '../../spirv/wgsl-names';
import { explainConstant } from './float-constants';
import type { RustPlaces } from './rust-places';
import { type Explanation, otherPlaces, pointingAt, whoAt } from './wording';
import { OP } from '../../spirv/opcodes';

export interface DawnRefusal {
  message: string;
  /** The line of `wgsl` that the message is about, counted from 1. It is 0 if there is none. */
  line: number;
  wgsl: string;
}

/** The WGSL functions that all invocations must reach together, with the opcodes that they come from. */
const UNIFORM_CALLS = [
  { names: /Barrier$/, noun: 'a barrier', opcodes: [224, 225] },
  { names: /^textureSample/, noun: 'a texture sample', opcodes: [87, 91] },
  { names: /^(dpd|fwidth)/, noun: 'a derivative', opcodes: [207, 215] },
  { names: /^(subgroup|quad)/, noun: 'a subgroup operation', opcodes: [333, 366] },
] as const;

const EXPLICIT_LOD_OPCODES = [88, 90];

const WITHOUT_PANICS = `make sure that no index is out of bounds, and remove the checks:
  use spirv-std's \`index_unchecked\` and \`index_unchecked_mut\` before that line,
  or pass \`--panic unreachable\`, which removes every check in the shader;`;

/** Returns the statements that a function runs, with those of its callees in place of the calls. */
function flattened({ body }: CodeFunction): Statement[] {
  return body.flatMap((it) => (it.callee ? flattened(it.callee) : it));
}

/**
 * Finds the WGSL function with the refused call, and returns the name of the entry point that runs
 * it, how often it calls `builtin`, and which of those calls is the refused one.
 */
function refusedCall(
  { wgsl, line }: DawnRefusal,
  builtin: string,
  { entryPoints }: ModuleCode,
): { entry: string | undefined; index: number; count: number } {
  const lines = wgsl.split('\n');
  const start = lines.findLastIndex((it, index) => index < line && it.startsWith('fn '));
  const end = lines.findIndex((it, index) => index >= line && it === '}');
  const callsIn = (from: number, to: number): number =>
    lines.slice(from, to).join('\n').split(`${builtin}(`).length - 1;
  // naga puts an entry point's code into a function of its own, which the entry point calls.
  const name = /^fn (\w+)/.exec(lines[start] ?? '')?.[1];
  const caller = wgsl.split(/^fn /m).find((it) => it.includes(` ${name}();`));
  const entry = entryPoints.find((it) => isWgslNameOf(caller?.split('(')[0] ?? '', it.name));
  return { entry: entry?.name, index: callsIn(start, line - 1), count: callsIn(start, end) };
}

/**
 * Returns the user's lines at which a panic can end the shader before `statement`. The backend turns
 * every other early `return` into nested branches, so an OpReturn on the way is always a panic.
 */
function panicsBefore(statement: Statement, start: CodeFunction, places: RustPlaces): SourceLine[] {
  const index = start.body.findIndex(
    (it) => it === statement || (it.callee && flattened(it.callee).includes(statement)),
  );
  const conditions = new Map<number, SourceLine | null>();
  const lines: SourceLine[] = [];
  let line: SourceLine | null = null;
  let block = 0;
  for (const it of start.body.slice(0, index)) {
    if (places.isOwn(it.line)) line = it.line;
    if (it.opcode === OP.label) block = it.operands[0] ?? 0;
    if (it.opcode === OP.branchConditional)
      for (const target of it.operands.subarray(1, 3)) conditions.set(target, line);
    const condition = it.opcode === OP.return && (conditions.get(block) ?? line);
    if (condition) lines.push(condition);
  }
  return lines;
}

function explainNonUniform(
  title: string,
  refusal: DawnRefusal,
  linked: ModuleCode,
  places: RustPlaces,
): Explanation | null {
  const builtin = /^'(\w+)' must only be called from .*uniform/.exec(refusal.message)?.[1] ?? '';
  const kind = UNIFORM_CALLS.find(({ names }) => names.test(builtin));
  if (!kind) return null;
  const { entry, index, count } = refusedCall(refusal, builtin, linked);
  const [least, most] = kind.opcodes;
  const calls = linked.entryPoints
    .filter(({ name }) => entry === undefined || name === entry)
    .flatMap(({ start }) =>
      flattened(start)
        .filter(({ opcode }) => opcode >= least && opcode <= most)
        .filter(({ opcode }) => !EXPLICIT_LOD_OPCODES.includes(opcode))
        .map((statement) => ({ statement, start })),
    );
  // If the WGSL has as many of these calls as the SPIR-V, they correspond in order. Otherwise the
  // refused call may be any of them.
  const suspects = entry !== undefined && calls.length === count ? [calls[index]] : calls;
  const located = suspects.flatMap((call) => {
    const place = call && places.of(call.statement, linked);
    return place ? { place, panics: panicsBefore(call.statement, call.start, places) } : [];
  });
  const first = located.find(({ panics }) => panics.length > 0) ?? located[0];
  if (!first) return null;

  const [panic] = first.panics;
  const panicLines = new Set(first.panics.map(({ file, line }) => `${file}:${line}`));
  const more =
    panicLines.size > 1 ? `, and on ${panicLines.size - 1} more of the lines between` : '';
  const others = located.filter((it) => it !== first).map(({ place }) => place);
  const notes = [
    `${whoAt(first.place)} is ${kind.noun} that all invocations must reach together`,
    panic
      ? `some may leave before it, by a bounds check or other panic at ${places.show(panic)}${more}`
      : 'it is under a condition, or after a `return`, that may differ between them',
    ...otherPlaces(others, places).map((it) => it.replace(/^also/, 'or the one')),
  ];
  const move =
    kind.noun === 'a texture sample'
      ? 'sample before the condition, or use `sample_by_lod`'
      : 'move it out of its `if` or loop, and above any `return`';
  return {
    diagnosis: 'non-uniform-control-flow',
    message: pointingAt(title, first.place.line, notes, places),
    hint: panic ? `${WITHOUT_PANICS}\nif that is not enough, ${move}` : move,
  };
}

/** `linked` is null if the module before spirv-opt is not available. */
export function explainDawnRefusal(
  refusal: DawnRefusal,
  linked: ModuleCode | null,
  places: RustPlaces,
): Explanation {
  const title = `Chrome refuses ${places.checked.own.name}`;
  const isOverflow = refusal.message.includes("cannot be represented as 'f32'");
  const known =
    linked &&
    (isOverflow
      ? explainConstant(title, 'Dawn', linked, places)
      : explainNonUniform(title, refusal, linked, places));
  if (known) return known;
  const quoted = refusal.wgsl.split('\n')[refusal.line - 1]?.trim();
  const notes = [
    `Dawn says: ${refusal.message.split('\n')[0]}`,
    ...(quoted ? [`that is about line ${refusal.line} of the WGSL: ${quoted.slice(0, 200)}`] : []),
  ];
  return {
    diagnosis: 'browser-refused',
    message: pointingAt(title, undefined, notes, places),
    hint: 'change the Rust that this WGSL comes from; `--spirv-metadata full` keeps its names there',
  };
}
