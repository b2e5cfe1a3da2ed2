// Reads the entry points of an object file, which is the SPIR-V that Rust-GPU generates for one
// crate before linking. There each entry point is a stub that loads the shader's inputs and ends by
// calling the user's function, and every function still has its Rust path as its name.
import { STAGES } from './interface';
import { isSpirv } from './reflect';

const WORD = 4;
const HEADER_BYTES = 5 * WORD;
/** These opcodes come from the SPIR-V specification. */
const OP = { name: 5, entryPoint: 15, function: 54, functionCall: 57 };

export interface EntryStub {
  name: string;
  stage: string;
  /** The SPIR-V id of the stub function. */
  id: number;
}

/** Yields each instruction's opcode and operands, and stops without an error at a damaged one. */
function* instructionsOf(object: Buffer): Generator<[opcode: number, operands: Buffer]> {
  if (!isSpirv(object)) return;
  for (let start = HEADER_BYTES; start + WORD <= object.length;) {
    const end = start + object.readUInt16LE(start + 2) * WORD;
    if (end === start || end > object.length) return;
    yield [object.readUInt16LE(start), object.subarray(start + WORD, end)];
    start = end;
  }
}

function numberAt(operands: Buffer, index: number): number {
  return (index + 1) * WORD <= operands.length ? operands.readUInt32LE(index * WORD) : 0;
}

function textAt(operands: Buffer, index: number): string {
  return operands.toString('utf8', index * WORD).split('\0', 1)[0] ?? '';
}

export function entryStubs(object: Buffer): EntryStub[] {
  const stubs: EntryStub[] = [];
  for (const [opcode, operands] of instructionsOf(object)) {
    // SPIR-V puts every OpEntryPoint before the first OpName or OpFunction, so the rest need not be
    // read.
    if (opcode === OP.name || opcode === OP.function) break;
    if (opcode !== OP.entryPoint) continue;
    const model = numberAt(operands, 0);
    const stage = STAGES[model] ?? `model${model}`;
    stubs.push({ name: textAt(operands, 2), stage, id: numberAt(operands, 1) });
  }
  return stubs;
}

/** The Rust paths, such as `shader::sky::main_fs`, of the functions that `stubs` call. */
export function functionsBehind(stubs: EntryStub[], object: Buffer): string[] {
  const nameById = new Map<number, string>();
  const lastCalleeById = new Map<number, number>();
  let caller = 0;
  for (const [opcode, operands] of instructionsOf(object)) {
    if (opcode === OP.name) nameById.set(numberAt(operands, 0), textAt(operands, 1));
    else if (opcode === OP.function) caller = numberAt(operands, 1);
    else if (opcode === OP.functionCall) lastCalleeById.set(caller, numberAt(operands, 2));
  }
  return stubs.flatMap(({ id }) => nameById.get(lastCalleeById.get(id) ?? -1) ?? []);
}
