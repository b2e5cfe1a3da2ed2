// Reads the entry points of an object file, which is the SPIR-V that Rust-GPU generates for one
// crate before linking. There each entry point is a stub that loads the shader's inputs and ends by
// calling the user's function, and every function still has its Rust path as its name.
import { STAGES } from './interface';
import { instructionsOf, required, stringAt, unlessMalformed } from './instructions';
import { OP } from './opcodes';

export interface EntryStub {
  name: string;
  stage: string;
  /** The SPIR-V id of the stub function. */
  id: number;
}

/** Returns the object's entry points. A damaged object has none. */
export function entryStubs(object: Buffer): EntryStub[] {
  const read = (): EntryStub[] => {
    const stubs: EntryStub[] = [];
    for (const { opcode, operands } of instructionsOf(object)) {
      // SPIR-V puts every OpEntryPoint before the first OpName or OpFunction, so the rest need not
      // be read.
      if (opcode === OP.name || opcode === OP.function) break;
      if (opcode !== OP.entryPoint) continue;
      const model = required(operands[0]);
      const stage = STAGES[model] ?? `model${model}`;
      stubs.push({ name: stringAt(operands, 2).text, stage, id: required(operands[1]) });
    }
    return stubs;
  };
  return unlessMalformed(read) ?? [];
}

/** The Rust paths, such as `shader::sky::main_fs`, of the functions that `stubs` call. */
export function functionsBehind(stubs: EntryStub[], object: Buffer): string[] {
  const read = (): string[] => {
    const nameById = new Map<number, string>();
    const lastCalleeById = new Map<number, number>();
    let caller = 0;
    for (const { opcode, operands } of instructionsOf(object)) {
      if (opcode === OP.name) nameById.set(required(operands[0]), stringAt(operands, 1).text);
      else if (opcode === OP.function) caller = required(operands[1]);
      else if (opcode === OP.functionCall) lastCalleeById.set(caller, required(operands[2]));
    }
    return stubs.flatMap(({ id }) => nameById.get(lastCalleeById.get(id) ?? -1) ?? []);
  };
  return unlessMalformed(read) ?? [];
}
