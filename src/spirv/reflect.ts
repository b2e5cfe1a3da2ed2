// Reads the entry points of a SPIR-V module, which may be truncated or malformed. The numeric
// constants come from the SPIR-V specification.
import {
  type Binding,
  type BindingKind,
  type EntryInterface,
  STAGES,
  reachableFrom,
  sortBindings,
} from './interface';
import {
  type Instruction,
  Malformed,
  instructionsOf,
  required,
  stringAt,
  unlessMalformed,
} from './instructions';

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
/**
 * The most array types that are unwrapped to reach a resource's type. Vulkan allows only one, so
 * the limit serves only to end the loop on a malformed type that contains itself.
 */
const MAX_ARRAY_DEPTH = 16;

/** For each declaring opcode that we read, the index of the operand that holds its result id. */
const RESULT_INDEX = new Map([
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

/**
 * For each opcode, the range of operands that can hold the id of a resource's variable. Other
 * operands are ignored, because a literal number there could equal such an id by chance.
 */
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

interface FunctionUses {
  calls: Set<number>;
  variables: Set<number>;
}

/** The parts of a module that reflection needs. Maps are keyed by SPIR-V id unless noted. */
interface Outline {
  entryPoints: Uint32Array[];
  /** For each entry point's function, the execution mode that sets its workgroup size. */
  sizes: Map<number, Instruction>;
  /**
   * The id decorated as the `WorkgroupSize` built-in. If it is a constant, it overrides `sizes`.
   */
  builtInSize: number | null;
  /** For each decoration number, the ids that have that decoration, with its first argument. */
  decorations: Map<number, Map<number, number | undefined>>;
  declarations: Map<number, Instruction>;
  functions: Map<number, FunctionUses>;
}

function noteGlobal(instruction: Instruction, outline: Outline): void {
  const { opcode, operands } = instruction;
  const resultIndex = RESULT_INDEX.get(opcode);
  if (resultIndex !== undefined) {
    outline.declarations.set(required(operands[resultIndex]), instruction);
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
  let current: FunctionUses | null = null;
  for (const instruction of instructionsOf(module)) {
    const { opcode, operands } = instruction;
    if (opcode === OP.function) {
      if (current) throw new Malformed();
      current = { calls: new Set(), variables: new Set() };
      outline.functions.set(required(operands[1]), current);
    } else if (opcode === OP.functionEnd) {
      if (!current) throw new Malformed();
      current = null;
    } else if (current) {
      if (opcode === OP.functionCall) current.calls.add(required(operands[2]));
      const range = POINTER_OPERANDS.get(opcode);
      for (const id of range ? operands.subarray(...range) : [])
        if (outline.declarations.get(id)?.opcode === OP.variable) current.variables.add(id);
    } else {
      noteGlobal(instruction, outline);
    }
  }
  if (current) throw new Malformed();
  return outline;
}

/** Returns the operands of the instruction that declares `id`, which must be one of `opcodes`. */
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
        // Before SPIR-V 1.3, a storage buffer differs from a uniform buffer only by the BufferBlock
        // decoration on its struct type.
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
  // OpenGL has no descriptor sets, so a missing set counts as 0.
  const set = outline.decorations.get(DECORATION.descriptorSet)?.get(variable) ?? 0;
  return [{ set, binding, kind: kindOf(operands, outline) }];
}

/** Returns the workgroup size. A specialisation constant contributes its default value. */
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
  const { text: name, rest: listed } = stringAt(operands, 2);
  const usesOf = (id: number): FunctionUses => required(outline.functions.get(id));
  const variables = new Set([
    // OpEntryPoint lists resources only from SPIR-V 1.4 on, so the functions are searched too.
    ...listed,
    ...[...reachableFrom(entry, (id) => usesOf(id).calls)].flatMap((id) => [
      ...usesOf(id).variables,
    ]),
  ]);
  const stage = STAGES[model] ?? `model${model}`;
  return {
    name,
    stage,
    workgroupSize: WORKGROUP_STAGES.test(stage) ? workgroupSizeOf(entry, outline) : null,
    bindings: sortBindings([...variables].flatMap((id) => bindingOf(id, outline))),
  };
}

/** Returns the entry points in module order, or null if the module is truncated or malformed. */
export function reflectSpirv(module: Buffer): EntryInterface[] | null {
  return unlessMalformed(() => {
    const outline = outlineOf(module);
    return outline.entryPoints.map((operands) => interfaceOf(operands, outline));
  });
}
