// Explains why spirv-val refused a shader, in terms of the Rust that it was compiled from. spirv-opt
// validates its input too, and gives up on an invalid one. So the ids in spirv-val's message are
// those of the "linked module", which is the shader before spirv-opt, with Rust's names and lines.
import { type ModuleCode, type Statement, resultOf } from '../../spirv/code';
import type { SourceLine } from '../../spirv/debug-info';
import { explainLayout } from './buffer-layout';
import type { RustPlace, RustPlaces } from './rust-places';
import { type Explanation, callNote, pointingAt } from './wording';

const BAD_LAYOUT = /Structure id (\d+) decorated as \w+ for variable in (\w+) storage class/;
const MOST_REASONS = 2;

/** The opcodes of the instructions that spirv-val names when a shader stage may not have them. */
const STAGE_BOUND_OPCODES: Record<string, number> = {
  OpEmitVertex: 218,
  OpEndPrimitive: 219,
  OpControlBarrier: 224,
  OpMemoryBarrier: 225,
  OpKill: 252,
  OpDemoteToHelperInvocation: 5380,
};

/** What is to be done about a message, where spirv-val does not say that itself. */
const REMEDIES: [RegExp, string][] = [
  [/BuiltIn \w+ variable needs to be/, 'give the parameter the type that the built-in must have'],
  [
    /Using pointers with Op/,
    'choose between two indices or values, and not between two references',
  ],
  [/execution model/, 'use that only in an entry point of a stage that allows it'],
];

function statementsOf({ functions }: ModuleCode): Statement[] {
  return functions.flatMap(({ body }) => body);
}

/** Finds the statement that spirv-val quotes in `quoted`, such as `%30 = OpPhi %5 %28 %26`. */
function quotedStatement(text: string, quoted: string, linked: ModuleCode): Statement | undefined {
  const statements = statementsOf(linked);
  if (quoted.includes('= OpFunction ')) {
    const named = Object.entries(STAGE_BOUND_OPCODES).find(([name]) => text.includes(name));
    return statements.find(({ opcode }) => opcode === named?.[1]);
  }
  // An instruction without a result, such as OpStore, is taken to be where its operand is computed.
  for (const [, id] of quoted.matchAll(/%(\d+)\b/g)) {
    const found = statements.find((it) => resultOf(it) === Number(id));
    if (found) return found;
  }
  return undefined;
}

function quotedParameter(
  quoted: string,
  linked: ModuleCode,
  places: RustPlaces,
): SourceLine | undefined {
  const name = /^%(\w+) = OpVariable /.exec(quoted)?.[1];
  const [id] = [...linked.info.names].find(([, it]) => it === name) ?? [];
  return id === undefined ? undefined : places.ofParameter(id, linked);
}

function splitMessage(text: string): { reasons: string[]; quoted: string } {
  const lines = text
    .replace(/^error:\d+:\d+ - /, '')
    .split('\n')
    .map((it) => it.replace(/\[VUID-[\w-]+\] /, '').trim())
    .filter(Boolean);
  const quoted = /^(%\w+ = )?Op[A-Z]/.test(lines.at(-1) ?? '') && lines.length > 1;
  return { reasons: quoted ? lines.slice(0, -1) : lines, quoted: (quoted && lines.at(-1)) || '' };
}

/** Finds the Rust behind spirv-val's message `text`. */
export function locateSpirvVal(
  text: string,
  linked: ModuleCode,
  places: RustPlaces,
): { line: SourceLine | undefined; place: RustPlace | undefined } {
  const { quoted } = splitMessage(text);
  const statement = quotedStatement(text, quoted, linked);
  const place = statement && places.of(statement, linked);
  return { line: place?.line ?? quotedParameter(quoted, linked, places), place };
}

/** `linked` is null if the module before spirv-opt is not available. */
export function explainSpirvVal(
  text: string,
  linked: ModuleCode | null,
  places: RustPlaces,
): Explanation {
  const [, struct, storageClass] = BAD_LAYOUT.exec(text) ?? [];
  const layout =
    linked &&
    explainLayout(
      linked,
      'Vulkan',
      (it) => it.storageClass === storageClass && it.structs.has(Number(struct)),
      places,
    );
  if (layout) return layout;

  const { line, place } = linked ? locateSpirvVal(text, linked, places) : {};
  const { reasons, quoted } = splitMessage(text);
  // The first line of this message only names ids, and the reasons follow it.
  const telling = reasons.filter((it) => !it.includes("'s callgraph contains function"));
  const notes = [
    ...callNote(place),
    ...(telling.length > 0 ? telling : reasons)
      .slice(0, MOST_REASONS)
      .map((it, index) => (index === 0 ? `spirv-val says: ${it}` : it)),
    ...(line || !quoted ? [] : [quoted]),
  ];
  const title = `${places.checked.own.name} compiles to invalid SPIR-V`;
  const unknown = line
    ? "write that line in another way, or report it to Rust-GPU's maintainers"
    : "change what spirv-val names, or report it to Rust-GPU's maintainers";
  return {
    diagnosis: 'invalid-spirv',
    message: pointingAt(title, line, notes, places),
    hint: REMEDIES.find(([pattern]) => pattern.test(text))?.[1] ?? unknown,
  };
}
