// Collects in one pass what reflection needs from a SPIR-V module: its declarations, their
// decorations and names, and which of them each function uses. The numeric constants come from the
// SPIR-V specification.
import { type DebugInfo, debugInfoOf } from './debug-info';
import { type Instruction, Malformed, instructionsOf, required, stringAt } from './instructions';
import { OP } from './opcodes';

export const DECORATION = {
  specId: 1,
  bufferBlock: 3,
  arrayStride: 6,
  builtIn: 11,
  nonWritable: 24,
  location: 30,
  binding: 33,
  descriptorSet: 34,
  offset: 35,
};
export const MODE = { localSize: 17, localSizeId: 38 };
const WORKGROUP_SIZE_BUILT_IN = 25;

const SPEC_CONSTANTS = [OP.specConstant, OP.specConstantComposite, OP.specConstantOp];

/** For each declaring opcode that we read, the index of the operand that holds its result id. */
const RESULT_INDEX = new Map([
  ...Object.entries(OP).flatMap(([name, it]) =>
    name.startsWith('type') ? [[it, 0] as const] : [],
  ),
  ...[OP.constant, OP.constantComposite, OP.variable, ...SPEC_CONSTANTS].map(
    (opcode) => [opcode, 1] as const,
  ),
]);

type Range = [start: number, end?: number];

/**
 * For each opcode, the range of operands that can hold the id of a resource's variable. Other
 * operands are ignored, because a literal number there could equal such an id by chance.
 */
const POINTER_OPERANDS = new Map<number, Range>([
  [OP.functionCall, [3]],
  [60, [2, 3]], // OpImageTexelPointer
  [61, [2, 3]], // OpLoad
  [62, [0, 2]], // OpStore
  [63, [0, 2]], // OpCopyMemory
  [64, [0, 2]], // OpCopyMemorySized
  [65, [2, 3]], // OpAccessChain
  [66, [2, 3]], // OpInBoundsAccessChain
  [67, [2, 3]], // OpPtrAccessChain
  [68, [2, 3]], // OpArrayLength
  [83, [2, 3]], // OpCopyObject
  [169, [3]], // OpSelect
  [245, [2]], // OpPhi
  [254, [0]], // OpReturnValue
]);

/**
 * Almost any operand can hold the id of a specialisation constant. These are the ranges of those
 * that hold literal numbers instead, for the opcodes that Rust-GPU uses.
 */
const LITERAL_OPERANDS = new Map<number, Range>([
  [8, [0]], // OpLine
  [12, [3, 4]], // OpExtInst
  [OP.specConstant, [0]],
  [OP.specConstantOp, [2, 3]],
  [OP.variable, [2, 3]],
  [61, [3]], // OpLoad
  [62, [2]], // OpStore
  [79, [4]], // OpVectorShuffle
  [81, [3]], // OpCompositeExtract
  [82, [4]], // OpCompositeInsert
  [246, [0]], // OpLoopMerge
  [247, [0]], // OpSelectionMerge
  [251, [1]], // OpSwitch
]);

export interface FunctionUses {
  calls: Set<number>;
  variables: Set<number>;
  specConstants: Set<number>;
}

/** Maps are keyed by SPIR-V id unless noted. */
export interface Outline extends Pick<DebugInfo, 'names' | 'memberNames'> {
  entryPoints: Uint32Array[];
  capabilities: number[];
  extensions: string[];
  /** For each entry point's function, the execution mode that sets its workgroup size. */
  sizes: Map<number, Instruction>;
  /**
   * The id decorated as the `WorkgroupSize` built-in. If it is a constant, it overrides `sizes`.
   */
  builtInSize: number | null;
  /** The first argument of each decoration, or 0 if it has none. `decorationOf` reads this. */
  decorations: Map<string, number>;
  declarations: Map<number, Instruction>;
  /** For each constant that depends on specialisation constants, the ids of those. */
  specConstants: Map<number, number[]>;
  functions: Map<number, FunctionUses>;
}

const keyOf = (decoration: number, id: number, member?: number): string =>
  `${decoration} ${id} ${member}`;

/** Returns a decoration's argument, or undefined if `id` or its `member` lacks the decoration. */
export function decorationOf(
  outline: Outline,
  decoration: number,
  id: number,
  member?: number,
): number | undefined {
  return outline.decorations.get(keyOf(decoration, id, member));
}

/** Returns the operands of the instruction that declares `id`, which must be one of `opcodes`. */
export function declared(
  outline: Outline,
  id: number | undefined,
  ...opcodes: number[]
): Uint32Array {
  const { opcode, operands } = required(outline.declarations.get(required(id)));
  if (!opcodes.includes(opcode)) throw new Malformed();
  return operands;
}

/** Returns an integer constant's value. A specialisation constant gives its default. */
export function constantValue(outline: Outline, id: number | undefined): number {
  return required(declared(outline, id, OP.constant, OP.specConstant)[2]);
}

/** Returns the type of the value that a variable holds. */
export function typeOfVariable(outline: Outline, variable: number): number {
  const [pointer] = declared(outline, variable, OP.variable);
  return required(declared(outline, pointer, OP.typePointer)[2]);
}

function specConstantsIn({ opcode, operands }: Instruction, outline: Outline): number[] {
  if (outline.specConstants.size === 0) return [];
  const [start, end = Infinity] = LITERAL_OPERANDS.get(opcode) ?? [Infinity];
  const ids = [...operands].filter((_, index) => index < start || index >= end);
  return [...new Set(ids.flatMap((id) => outline.specConstants.get(id) ?? []))];
}

function noteGlobal(instruction: Instruction, outline: Outline): void {
  const { opcode, operands } = instruction;
  const numberAt = (index: number): number => required(operands[index]);
  const resultIndex = RESULT_INDEX.get(opcode);
  if (resultIndex !== undefined) {
    const id = numberAt(resultIndex);
    outline.declarations.set(id, instruction);
    if (opcode === OP.specConstant) outline.specConstants.set(id, [id]);
    else if (SPEC_CONSTANTS.includes(opcode))
      outline.specConstants.set(id, specConstantsIn(instruction, outline));
  } else if (opcode === OP.capability) {
    outline.capabilities.push(numberAt(0));
  } else if (opcode === OP.extension) {
    outline.extensions.push(stringAt(operands, 0).text);
  } else if (opcode === OP.entryPoint) {
    outline.entryPoints.push(operands);
  } else if (opcode === OP.executionMode || opcode === OP.executionModeId) {
    if (Object.values(MODE).includes(numberAt(1))) outline.sizes.set(numberAt(0), instruction);
  } else if (opcode === OP.decorate) {
    outline.decorations.set(keyOf(numberAt(1), numberAt(0)), operands[2] ?? 0);
    if (operands[1] === DECORATION.builtIn && operands[2] === WORKGROUP_SIZE_BUILT_IN)
      outline.builtInSize = numberAt(0);
  } else if (opcode === OP.memberDecorate) {
    outline.decorations.set(keyOf(numberAt(2), numberAt(0), numberAt(1)), operands[3] ?? 0);
  }
}

function noteUses(instruction: Instruction, uses: FunctionUses, outline: Outline): void {
  const { opcode, operands } = instruction;
  if (opcode === OP.functionCall) uses.calls.add(required(operands[2]));
  const range = POINTER_OPERANDS.get(opcode);
  for (const id of range ? operands.subarray(...range) : [])
    if (outline.declarations.get(id)?.opcode === OP.variable) uses.variables.add(id);
  for (const id of specConstantsIn(instruction, outline)) uses.specConstants.add(id);
}

export function outlineOf(module: Buffer): Outline {
  const outline: Outline = {
    entryPoints: [],
    capabilities: [],
    extensions: [],
    sizes: new Map(),
    builtInSize: null,
    decorations: new Map(),
    declarations: new Map(),
    specConstants: new Map(),
    functions: new Map(),
    names: new Map(),
    memberNames: new Map(),
  };
  const naming: Instruction[] = [];
  let current: FunctionUses | null = null;
  for (const instruction of instructionsOf(module)) {
    const { opcode, operands } = instruction;
    if (opcode === OP.function) {
      if (current) throw new Malformed();
      current = { calls: new Set(), variables: new Set(), specConstants: new Set() };
      outline.functions.set(required(operands[1]), current);
    } else if (opcode === OP.functionEnd) {
      if (!current) throw new Malformed();
      current = null;
    } else if (current) {
      noteUses(instruction, current, outline);
    } else if (opcode === OP.name || opcode === OP.memberName) {
      naming.push(instruction);
    } else {
      noteGlobal(instruction, outline);
    }
  }
  if (current) throw new Malformed();
  // A struct is named first after itself, and then after each `repr(transparent)` wrapper of it.
  // Of several names `debugInfoOf` keeps the last, so it gets them in reverse.
  const { names, memberNames } = debugInfoOf(naming.reverse());
  return { ...outline, names, memberNames };
}
