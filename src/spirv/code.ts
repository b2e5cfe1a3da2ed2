// Reads the functions of a SPIR-V module, with the Rust line of each instruction and the calls
// between them. It also reads an object file, which is the SPIR-V that Rust-GPU's backend writes for
// one crate before linking. Nothing is inlined there yet, so every call still has its own line.
import { type DebugInfo, type SourceLine, debugInfoOf } from './debug-info';
import { type Instruction, instructionsOf, required, stringAt } from './instructions';
import { OP } from './opcodes';

/** These numbers come from the SPIR-V specification. */
const LINKAGE_ATTRIBUTES = 41;

/**
 * An object file gives lines through an extended instruction set of Rust-GPU's own, and not through
 * OpLine. Its instruction 0 has the ids of a file, two lines and two columns.
 */
const BACKEND_INSTRUCTIONS = { prefix: 'Rust.rustc_codegen_spirv', setLine: 0, clearLine: 1 };

export interface Statement extends Instruction {
  line: SourceLine | null;
  /** The function that this calls, if it is a call and that function is in the same module. */
  callee: CodeFunction | null;
}

export interface CodeFunction {
  /** The Rust path, such as `<f32>::signum`, if the module has it. */
  name: string | null;
  /** The name by which other object files refer to this function. */
  symbol: string | null;
  /** This is empty for a function that an object file imports from another. */
  body: Statement[];
  code: ModuleCode;
}

export interface ModuleCode {
  /** All instructions in order, including the statements of `functions`. */
  instructions: Instruction[];
  /** The instructions before the first function. */
  globals: Instruction[];
  info: DebugInfo;
  functions: CodeFunction[];
  entryPoints: { name: string; start: CodeFunction }[];
}

interface Declarations {
  strings: Map<number, string>;
  numbers: Map<number, number>;
  symbols: Map<number, string>;
  backendSet: number | null;
}

function declarationsIn(globals: Instruction[]): Declarations {
  const found: Declarations = {
    strings: new Map(),
    numbers: new Map(),
    symbols: new Map(),
    backendSet: null,
  };
  for (const { opcode, operands } of globals) {
    const [first = 0, second = 0, third = 0] = operands;
    if (opcode === OP.string) found.strings.set(first, stringAt(operands, 1).text);
    else if (opcode === OP.constant) found.numbers.set(second, third);
    else if (opcode === OP.decorate && second === LINKAGE_ATTRIBUTES)
      found.symbols.set(first, stringAt(operands, 2).text);
    else if (opcode === OP.extInstImport)
      if (stringAt(operands, 1).text.startsWith(BACKEND_INSTRUCTIONS.prefix))
        found.backendSet = first;
  }
  return found;
}

function backendLine(operands: Uint32Array, { strings, numbers }: Declarations): SourceLine | null {
  const [file = 0, line = 0, , column = 0] = operands.subarray(4);
  const found = { file: strings.get(file) ?? '', line: numbers.get(line) ?? 0 };
  return found.file && found.line ? { ...found, column: numbers.get(column) ?? 0 } : null;
}

/** Throws `Malformed` if the module is broken. */
export function readCode(module: Buffer): ModuleCode {
  const instructions = [...instructionsOf(module)];
  const start = instructions.findIndex(({ opcode }) => opcode === OP.function);
  const globals = start < 0 ? instructions : instructions.slice(0, start);
  const info = debugInfoOf(instructions);
  const declared = declarationsIn(globals);
  const code: ModuleCode = { instructions, globals, info, functions: [], entryPoints: [] };
  const byId = new Map<number, CodeFunction>();

  let body: Statement[] = [];
  let line: SourceLine | null = null;
  for (const instruction of instructions.slice(globals.length)) {
    const { opcode, operands } = instruction;
    if (opcode === OP.function) {
      const id = required(operands[1]);
      body = [];
      line = null;
      const [name = null, symbol = null] = [info.names.get(id), declared.symbols.get(id)];
      byId.set(id, { name, symbol, body, code });
    } else if (opcode === OP.extInst && operands[2] === declared.backendSet) {
      if (operands[3] === BACKEND_INSTRUCTIONS.setLine) line = backendLine(operands, declared);
      else if (operands[3] === BACKEND_INSTRUCTIONS.clearLine) line = null;
    } else if (opcode === OP.label || body.length > 0) {
      if (opcode === OP.label) line = null;
      if ([OP.line, OP.noLine, OP.functionEnd].includes(opcode)) continue;
      const own = line ?? info.lines.get(instruction) ?? null;
      body.push(Object.assign(instruction, { line: own, callee: null }));
    }
  }

  code.functions = [...byId.values()];
  for (const statement of code.functions.flatMap((it) => it.body))
    if (statement.opcode === OP.functionCall)
      statement.callee = byId.get(required(statement.operands[2])) ?? null;
  code.entryPoints = globals
    .filter(({ opcode }) => opcode === OP.entryPoint)
    .map(({ operands }) => ({
      name: stringAt(operands, 2).text,
      start: required(byId.get(required(operands[1]))),
    }));
  return code;
}

/**
 * The instructions in a function that have several operands but no result: OpStore, OpCopyMemory,
 * OpImageWrite, the barriers, OpAtomicStore, and those that begin or end a block.
 */
const WITHOUT_RESULT = new Set([62, 63, 99, 224, 225, 228, 246, 247, 250, 251]);

export function resultOf({ opcode, operands }: Statement): number | undefined {
  return WITHOUT_RESULT.has(opcode) ? undefined : operands[1];
}

/**
 * For the instructions whose operands end in plain numbers, how many operands come before those.
 * Without this, the index in an OpCompositeExtract could be mistaken for an id.
 */
const OPERANDS_BEFORE_NUMBERS = new Map([
  [61, 3], // OpLoad
  [62, 2], // OpStore
  [68, 3], // OpArrayLength
  [79, 4], // OpVectorShuffle
  [81, 3], // OpCompositeExtract
  [82, 4], // OpCompositeInsert
  [246, 2], // OpLoopMerge
  [247, 1], // OpSelectionMerge
  [251, 2], // OpSwitch
]);

/** The ids that a statement in a function mentions. */
export function idsIn({ opcode, operands }: Statement): Uint32Array {
  if (opcode === OP.extInst) return operands.subarray(4);
  return operands.subarray(0, OPERANDS_BEFORE_NUMBERS.get(opcode));
}

/** Returns the statement that holds the byte at `offset` in the module, if that is in a function. */
export function statementAt(offset: number, { functions }: ModuleCode): Statement | undefined {
  // The word with an instruction's opcode comes just before its operands.
  const holds = ({ operands: { byteOffset, byteLength } }: Statement): boolean =>
    offset >= byteOffset - Uint32Array.BYTES_PER_ELEMENT && offset < byteOffset + byteLength;
  return functions.flatMap(({ body }) => body).find(holds);
}
