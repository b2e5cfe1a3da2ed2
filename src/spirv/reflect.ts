// Reads the entry points of a SPIR-V module, which it does not trust. The numbers are those of the
// SPIR-V specification.
import {
  type Binding,
  type BindingKind,
  type EntryInterface,
  STAGES,
  reachableFrom,
  sortBindings,
} from './interface';

const MAGIC = 0x07230203;
const WORD = 4;
const HEADER_WORDS = 5;

const OP = {
  entryPoint: 15,
  executionMode: 16,
  typeImage: 25,
  typeSampler: 26,
  typeSampledImage: 27,
  typeArray: 28,
  typeRuntimeArray: 29,
  typeStruct: 30,
  typePointer: 32,
  constant: 43,
  constantComposite: 44,
  specConstant: 50,
  specConstantComposite: 51,
  function: 54,
  functionEnd: 56,
  functionCall: 57,
  variable: 59,
  decorate: 71,
  executionModeId: 331,
  typeAccelerationStructure: 5341,
};
const DECORATION = { bufferBlock: 3, builtIn: 11, binding: 33, descriptorSet: 34 };
const MODE = { localSize: 17, localSizeId: 38 };
const DIMENSION = { buffer: 5, subpassData: 6 };
const STORAGE_BUFFER_CLASS = 12;
const WORKGROUP_SIZE_BUILT_IN = 25;
const WORKGROUP_STAGES = /^(compute|kernel|task|mesh)/;
/** Vulkan allows one level of arrays around a resource. A limit also ends a cycle of types. */
const MAX_ARRAY_DEPTH = 16;

/** Which operand is the id that a declaration defines. */
const RESULT_PLACE = new Map([
  ...[OP.typeImage, OP.typeSampler, OP.typeSampledImage, OP.typeArray, OP.typeRuntimeArray]
    .concat(OP.typeStruct, OP.typePointer, OP.typeAccelerationStructure)
    .map((opcode) => [opcode, 0] as const),
  ...[
    OP.constant,
    OP.constantComposite,
    OP.specConstant,
    OP.specConstantComposite,
    OP.variable,
  ].map((opcode) => [opcode, 1] as const),
]);

/** The range of operands that can name a resource's variable. A literal elsewhere may equal its id. */
const POINTER_OPERANDS = new Map<number, [start: number, end?: number]>([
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

interface Instruction {
  opcode: number;
  operands: Uint32Array;
}

interface FunctionUses {
  calls: Set<number>;
  variables: Set<number>;
}

/** What reflection needs of a module, by id. */
interface Outline {
  entryPoints: Uint32Array[];
  /** The instruction that gives a function its workgroup size. */
  sizes: Map<number, Instruction>;
  /** The constant that overrules every such instruction. */
  builtInSize: number | null;
  /** For each decoration, the value that it gives to each id. */
  decorations: Map<number, Map<number, number | undefined>>;
  declarations: Map<number, Instruction>;
  functions: Map<number, FunctionUses>;
}

class Malformed extends Error {}

function required<T>(value: T | undefined): T {
  if (value === undefined) throw new Malformed();
  return value;
}

/** Little-endian only, as is every host that Rust-GPU runs on. */
export function isSpirv(bytes: Buffer): boolean {
  return bytes.length >= WORD && bytes.readUInt32LE(0) === MAGIC;
}

function visitInstructions(module: Buffer, visit: (it: Instruction) => void): void {
  if (!isSpirv(module) || module.length < HEADER_WORDS * WORD || module.length % WORD !== 0)
    throw new Malformed();
  // A copy, since the bytes may not start at a multiple of four.
  const words = new Uint32Array(new Uint8Array(module).buffer);
  for (let start = HEADER_WORDS; start < words.length;) {
    const first = required(words[start]);
    const end = start + (first >>> 16);
    if (end === start || end > words.length) throw new Malformed();
    visit({ opcode: first & 0xffff, operands: words.subarray(start + 1, end) });
    start = end;
  }
}

function noteGlobal(instruction: Instruction, outline: Outline): void {
  const { opcode, operands } = instruction;
  const resultPlace = RESULT_PLACE.get(opcode);
  if (resultPlace !== undefined) {
    outline.declarations.set(required(operands[resultPlace]), instruction);
  } else if (opcode === OP.entryPoint) {
    outline.entryPoints.push(operands);
  } else if (opcode === OP.executionMode || opcode === OP.executionModeId) {
    if (Object.values(MODE).includes(required(operands[1])))
      outline.sizes.set(required(operands[0]), instruction);
  } else if (opcode === OP.decorate) {
    const [id, decoration] = [required(operands[0]), required(operands[1])];
    outline.decorations.get(decoration)?.set(id, operands[2]);
    if (decoration === DECORATION.builtIn && operands[2] === WORKGROUP_SIZE_BUILT_IN)
      outline.builtInSize = id;
  }
}

function outlineOf(module: Buffer): Outline {
  const outline: Outline = {
    entryPoints: [],
    sizes: new Map(),
    builtInSize: null,
    decorations: new Map(Object.values(DECORATION).map((it) => [it, new Map<number, number>()])),
    declarations: new Map(),
    functions: new Map(),
  };
  let open: FunctionUses | null = null;
  visitInstructions(module, (instruction) => {
    const { opcode, operands } = instruction;
    if (opcode === OP.function) {
      if (open) throw new Malformed();
      open = { calls: new Set(), variables: new Set() };
      outline.functions.set(required(operands[1]), open);
    } else if (opcode === OP.functionEnd) {
      if (!open) throw new Malformed();
      open = null;
    } else if (open) {
      if (opcode === OP.functionCall) open.calls.add(required(operands[2]));
      const range = POINTER_OPERANDS.get(opcode);
      for (const id of range ? operands.subarray(...range) : [])
        if (outline.declarations.get(id)?.opcode === OP.variable) open.variables.add(id);
    } else {
      noteGlobal(instruction, outline);
    }
  });
  if (open) throw new Malformed();
  return outline;
}

function declared(outline: Outline, id: number | undefined, ...opcodes: number[]): Uint32Array {
  const { opcode, operands } = required(outline.declarations.get(required(id)));
  if (!opcodes.includes(opcode)) throw new Malformed();
  return operands;
}

function imageKind([, , dimension, , , , sampled]: Uint32Array): BindingKind {
  const isStorage = required(sampled) === 2;
  if (dimension === DIMENSION.subpassData) return 'input_attachment';
  if (dimension === DIMENSION.buffer)
    return isStorage ? 'storage_texel_buffer' : 'uniform_texel_buffer';
  return isStorage ? 'storage_image' : 'sampled_image';
}

function kindOf([pointer, , storageClass]: Uint32Array, outline: Outline): BindingKind {
  if (storageClass === STORAGE_BUFFER_CLASS) return 'storage_buffer';
  let type = required(declared(outline, pointer, OP.typePointer)[2]);
  for (let depth = 0; depth < MAX_ARRAY_DEPTH; depth++) {
    const { opcode, operands } = required(outline.declarations.get(type));
    switch (opcode) {
      case OP.typeArray:
      case OP.typeRuntimeArray:
        type = required(operands[1]);
        continue;
      case OP.typeStruct:
        // Before SPIR-V 1.3, only this decoration tells the two apart.
        return outline.decorations.get(DECORATION.bufferBlock)?.has(type)
          ? 'storage_buffer'
          : 'uniform_buffer';
      case OP.typeImage:
        return imageKind(operands);
      case OP.typeSampler:
        return 'sampler';
      case OP.typeSampledImage:
        return imageKind(declared(outline, operands[1], OP.typeImage)) === 'uniform_texel_buffer'
          ? 'uniform_texel_buffer'
          : 'combined_image_sampler';
      case OP.typeAccelerationStructure:
        return 'acceleration_structure';
    }
  }
  throw new Malformed();
}

function bindingOf(variable: number, outline: Outline): Binding[] {
  const operands = declared(outline, variable, OP.variable);
  const binding = outline.decorations.get(DECORATION.binding)?.get(variable);
  if (binding === undefined) return [];
  // OpenGL has no sets.
  const set = outline.decorations.get(DECORATION.descriptorSet)?.get(variable) ?? 0;
  return [{ set, binding, kind: kindOf(operands, outline) }];
}

/** A specialisation constant counts with its default. */
function workgroupSizeOf(entry: number, outline: Outline): EntryInterface['workgroupSize'] {
  const valuesOf = (ids: Uint32Array): Uint32Array =>
    ids.map((id) => required(declared(outline, id, OP.constant, OP.specConstant)[2]));
  const three = ([x, y, z]: Uint32Array): [number, number, number] => [
    required(x),
    required(y),
    required(z),
  ];
  const builtIn = outline.declarations.get(outline.builtInSize ?? -1);
  if (builtIn && builtIn.opcode !== OP.variable)
    return three(valuesOf(builtIn.operands.subarray(2)));
  const mode = outline.sizes.get(entry)?.operands;
  if (!mode) return null;
  return three(mode[1] === MODE.localSize ? mode.subarray(2) : valuesOf(mode.subarray(2)));
}

function interfaceOf(operands: Uint32Array, outline: Outline): EntryInterface {
  const [model, entry] = [required(operands[0]), required(operands[1])];
  const rest = operands.subarray(2);
  const text = Buffer.from(rest.buffer, rest.byteOffset, rest.byteLength);
  const nameEnd = text.indexOf(0);
  if (nameEnd < 0) throw new Malformed();
  const usesOf = (id: number): FunctionUses => required(outline.functions.get(id));
  const variables = new Set([
    // Resources are listed here only from SPIR-V 1.4 on.
    ...rest.subarray(Math.floor(nameEnd / WORD) + 1),
    ...[...reachableFrom(entry, (id) => usesOf(id).calls)].flatMap((id) => [
      ...usesOf(id).variables,
    ]),
  ]);
  const stage = STAGES[model] ?? `model${model}`;
  return {
    name: text.toString('utf8', 0, nameEnd),
    stage,
    workgroupSize: WORKGROUP_STAGES.test(stage) ? workgroupSizeOf(entry, outline) : null,
    bindings: sortBindings([...variables].flatMap((id) => bindingOf(id, outline))),
  };
}

/** In the module's order; null when it is cut short or malformed. */
export function reflectSpirv(module: Buffer): EntryInterface[] | null {
  try {
    const outline = outlineOf(module);
    return outline.entryPoints.map((operands) => interfaceOf(operands, outline));
  } catch (error) {
    if (error instanceof Malformed) return null;
    throw error;
  }
}
