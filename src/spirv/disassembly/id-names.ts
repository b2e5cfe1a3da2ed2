// Chooses readable names for the ids of a SPIR-V module: Rust's name where the module has one, and
// otherwise, for a type or a constant, a name that describes it.
import { type DecodedInstruction, type Operand, stringOf } from './decode';

const LONGEST_NAME = 32;

/** Drops the paths and generic arguments from a Rust name such as `core::ops::Range<u32>`. */
function lastSegment(path: string): string {
  let plain = path;
  for (let before = ''; plain !== before;)
    [before, plain] = [plain, plain.replace(/<[^<>]*>/g, '')];
  return plain.split('::').findLast((it) => /^\w/.test(it)) ?? path;
}

function describe(
  { name, operands }: DecodedInstruction,
  spell: (operand: Operand | undefined) => string,
): string | undefined {
  const [first, second] = [spell(operands[0]), spell(operands[1])];
  switch (name) {
    case 'OpExtInstImport':
      return first;
    case 'OpTypeVoid':
      return 'void';
    case 'OpTypeBool':
      return 'bool';
    case 'OpTypeInt':
      return `${second === '1' ? 'i' : 'u'}${first}`;
    case 'OpTypeFloat':
      return `f${first}`;
    case 'OpTypeVector':
      return `${first}x${second}`;
    case 'OpTypeArray':
      return `array_${first}`;
    case 'OpTypeRuntimeArray':
      return `slice_${first}`;
    case 'OpTypePointer':
      return `ptr_${first}_${second}`;
    case 'OpConstantTrue':
      return 'true';
    case 'OpConstantFalse':
      return 'false';
    case 'OpConstant':
      return `${first}_${second.replaceAll('-', 'n')}`;
  }
}

/** Returns a function that spells an id, with its `%`. No two ids get the same spelling. */
export function nameIds(instructions: DecodedInstruction[]): (id: number) => string {
  const names = new Map<number, string>();
  const taken = new Set<string>();
  const counts = new Map<string, number>();
  const give = (id: Operand | undefined | null, wanted: string | undefined): void => {
    if (typeof id !== 'number' || !wanted || names.has(id)) return;
    // A name must not start with a digit, since ids without a name are spelt as their numbers.
    const base = wanted.replace(/\W+/g, '_').replace(/^\d/, '_$&').slice(0, LONGEST_NAME);
    let name = base;
    while (taken.has(name)) {
      counts.set(base, (counts.get(base) ?? 1) + 1);
      name = `${base}__${counts.get(base)}`;
    }
    taken.add(name);
    names.set(id, name);
  };
  const spell = (operand: Operand | undefined): string =>
    typeof operand === 'object'
      ? operand.string
      : (names.get(typeof operand === 'number' ? operand : -1) ?? String(operand));

  for (const instruction of instructions) {
    const { name, result, operands } = instruction;
    if (name === 'OpEntryPoint') give(operands[1], stringOf(operands[2]));
    else if (name === 'OpName') give(operands[0], lastSegment(stringOf(operands[1])));
    else give(result, describe(instruction, spell));
  }
  return (id) => `%${spell(id)}`;
}
