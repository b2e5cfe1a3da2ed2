// Measures how much code each entry point of a SPIR-V module has.
import { instructionsOf, required, stringAt } from './instructions';
import { reachableFrom } from './interface';
import { OP } from './opcodes';

export interface EntryPointSize {
  name: string;
  /** The number of instructions in the entry point's function and in all that it calls. */
  instructions: number;
}

/** Source lines are not counted as instructions. This throws `Malformed` if the module is. */
export function entryPointSizes(module: Buffer): EntryPointSize[] {
  const entryPoints: { name: string; id: number }[] = [];
  const functions = new Map<number, { size: number; calls: number[] }>();
  // Functions come last in a module, so each extends to the start of the next one.
  let current = { size: 0, calls: [] as number[] };
  for (const { opcode, operands } of instructionsOf(module)) {
    if (opcode === OP.entryPoint)
      entryPoints.push({ name: stringAt(operands, 2).text, id: required(operands[1]) });
    if (opcode === OP.function)
      functions.set(required(operands[1]), (current = { size: 0, calls: [] }));
    if (opcode === OP.functionCall) current.calls.push(required(operands[2]));
    if (opcode !== OP.line && opcode !== OP.noLine) current.size++;
  }
  return entryPoints.map(({ name, id }) => {
    const reached = [...reachableFrom(id, (it) => required(functions.get(it)).calls)];
    const instructions = reached.reduce((sum, it) => sum + required(functions.get(it)).size, 0);
    return { name, instructions };
  });
}
