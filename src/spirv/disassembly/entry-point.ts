// Cuts a SPIR-V module down to the instructions that some of its entry points need.
import { groupBy } from '../../support/group';
import { reachableFrom } from '../interface';
import { type DecodedInstruction, stringOf } from './decode';

/** These instructions say something about the id in their first operand. */
const ANNOTATION = /^Op(Name|MemberName|(Member)?Decorate|ExecutionMode|TypeForwardPointer)/;

/**
 * Returns, for each instruction, the id with which it is kept or dropped: its function, the id that
 * it annotates, or its own result. That is null for an instruction about the whole module.
 */
function ownersOf(instructions: DecodedInstruction[]): (number | null)[] {
  let currentFunction: number | null = null;
  const functionOfLocal = new Map<number, number>();
  const owners = instructions.map(({ name, result, operands: [first] }) => {
    if (name === 'OpFunction') currentFunction = result;
    const owner = currentFunction ?? (ANNOTATION.test(name) ? Number(first) : result);
    if (currentFunction !== null && result !== null) functionOfLocal.set(result, currentFunction);
    if (name === 'OpFunctionEnd') currentFunction = null;
    return owner;
  });
  return owners.map((owner) => functionOfLocal.get(owner ?? -1) ?? owner);
}

export function isEntryPoint({ name }: DecodedInstruction): boolean {
  return name === 'OpEntryPoint';
}

export function entryPointName({ operands }: DecodedInstruction): string {
  return stringOf(operands[2]);
}

/** Returns the instructions that are needed by `entryPoints`, which are among `instructions`. */
export function neededBy(
  entryPoints: DecodedInstruction[],
  instructions: DecodedInstruction[],
): DecodedInstruction[] {
  const owners = ownersOf(instructions);
  const owned = groupBy(instructions.entries(), ([index]) => owners[index]);
  const idsIn = ({ operands }: DecodedInstruction): number[] =>
    operands.filter((it) => typeof it === 'number');
  const needed = reachableFrom<number | null>(null, (owner) =>
    owner === null
      ? entryPoints.flatMap(idsIn)
      : (owned.get(owner) ?? []).flatMap(([, it]) => idsIn(it)),
  );
  return instructions.filter((it, index) =>
    isEntryPoint(it) ? entryPoints.includes(it) : needed.has(owners[index] ?? null),
  );
}
