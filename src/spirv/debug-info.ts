// Reads the debug instructions of a SPIR-V module, in which Rust-GPU records the Rust names of
// types, fields, variables and functions, and the source line of each statement. spirv-opt removes
// them from an ordinary build's output.
import { type Instruction, required, stringAt } from './instructions';
import { OP } from './opcodes';

export interface SourceLine {
  /** The path as rustc saw it. A relative one starts at the workspace's root. */
  file: string;
  line: number;
  /** The column as the module has it. Rust-GPU counts columns from 0, and rustc's errors from 1. */
  column: number;
}

export interface DebugInfo {
  /** Names by SPIR-V id. */
  names: Map<number, string>;
  /** For each struct type's id, the names of its members by their index. */
  memberNames: Map<number, string[]>;
  /** The source line of each instruction that has one. */
  lines: Map<Instruction, SourceLine>;
}

export function debugInfoOf(instructions: Instruction[]): DebugInfo {
  const info: DebugInfo = { names: new Map(), memberNames: new Map(), lines: new Map() };
  const files = new Map<number, string>();
  let current: SourceLine | null = null;
  for (const instruction of instructions) {
    const { opcode, operands } = instruction;
    const numberAt = (index: number): number => required(operands[index]);
    if (opcode === OP.name) {
      info.names.set(numberAt(0), stringAt(operands, 1).text);
    } else if (opcode === OP.memberName) {
      const members = info.memberNames.get(numberAt(0)) ?? [];
      members[numberAt(1)] = stringAt(operands, 2).text;
      info.memberNames.set(numberAt(0), members);
    } else if (opcode === OP.string) {
      files.set(numberAt(0), stringAt(operands, 1).text);
    } else if (opcode === OP.line) {
      current = { file: required(files.get(numberAt(0))), line: numberAt(1), column: numberAt(2) };
    } else if ([OP.noLine, OP.label, OP.functionEnd].includes(opcode)) {
      // An OpLine applies only to the end of its block, which the next OpLabel follows.
      current = null;
    } else if (current) {
      info.lines.set(instruction, current);
    }
  }
  return info;
}
