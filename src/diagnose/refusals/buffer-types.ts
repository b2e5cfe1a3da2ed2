// Reads the types of a module's buffers and push constants, with what their alignment depends on.
import type { ModuleCode } from '../../spirv/code';
import { required } from '../../spirv/instructions';
import { OP } from '../../spirv/opcodes';

/** These numbers come from the SPIR-V specification. */
const DECORATION = { arrayStride: 6, offset: 35 };
const STORAGE_CLASSES = { 2: 'Uniform', 9: 'PushConstant', 12: 'StorageBuffer' } as const;

interface Scalar {
  kind: 'scalar';
  name: string;
  size: number;
}

export type BufferType =
  | Scalar
  | { kind: 'vector'; element: Scalar; count: number }
  | { kind: 'array'; name: ''; element: BufferType; length: number; stride: number }
  | {
      kind: 'struct';
      /** The Rust name, without its path. */
      name: string;
      isOfGlam: boolean;
      fields: { name: string; offset: number; type: BufferType }[];
    };

export interface BufferVariable {
  id: number;
  /** The name of the entry point's parameter. */
  name: string;
  storageClass: (typeof STORAGE_CLASSES)[keyof typeof STORAGE_CLASSES];
  type: BufferType;
  /** The ids of all the structs in it, which is how spirv-val names them. */
  structs: Set<number>;
}

export function buffersOf({ globals, info }: ModuleCode): BufferVariable[] {
  const strides = new Map<number, number>();
  const offsets = new Map<string, number>();
  const numbers = new Map<number, number>();
  const pointees = new Map<number, number>();
  const types = new Map<number, BufferType>();
  const structsIn = new Map<number, number[]>();
  const buffers: BufferVariable[] = [];

  // SPIR-V has its decorations first, and declares each type before its use, so one pass is enough.
  for (const { opcode, operands } of globals) {
    const [id = 0, second = 0, third = 0, fourth = 0] = operands;
    const inner = types.get(second);
    if (opcode === OP.decorate && second === DECORATION.arrayStride) strides.set(id, third);
    else if (opcode === OP.memberDecorate && third === DECORATION.offset)
      offsets.set(`${id}.${second}`, fourth);
    else if (opcode === OP.constant) numbers.set(second, third);
    else if (opcode === OP.typePointer) pointees.set(id, third);
    else if (opcode === OP.typeInt || opcode === OP.typeFloat) {
      const letter = opcode === OP.typeFloat ? 'f' : third === 1 ? 'i' : 'u';
      types.set(id, { kind: 'scalar', name: letter + second, size: second / 8 });
    } else if (opcode === OP.typeVector && inner?.kind === 'scalar') {
      types.set(id, { kind: 'vector', element: inner, count: third });
    } else if (opcode === OP.typeMatrix && inner) {
      types.set(id, { kind: 'array', name: '', element: inner, length: third, stride: 16 });
    } else if ((opcode === OP.typeArray || opcode === OP.typeRuntimeArray) && inner) {
      const [length = 1, stride = 0] = [numbers.get(third), strides.get(id)];
      types.set(id, { kind: 'array', name: '', element: inner, length, stride });
      structsIn.set(id, structsIn.get(second) ?? []);
    } else if (opcode === OP.typeStruct) {
      const members = [...operands.subarray(1)];
      if (!members.every((it) => types.has(it))) continue;
      const fields = members.map((member, index) => ({
        name: info.memberNames.get(id)?.[index] ?? String(index),
        offset: offsets.get(`${id}.${index}`) ?? 0,
        type: required(types.get(member)),
      }));
      const path = info.names.get(id) ?? '';
      const name = path.replace(/\w+::/g, '');
      types.set(id, { kind: 'struct', name, isOfGlam: /\bglam::/.test(path), fields });
      structsIn.set(id, [...new Set([id, ...members.flatMap((it) => structsIn.get(it) ?? [])])]);
    } else if (opcode === OP.variable && third in STORAGE_CLASSES) {
      const pointee = pointees.get(id) ?? 0;
      let block = types.get(pointee);
      // An array of buffers has no layout of its own.
      while (block?.kind === 'array') block = block.element;
      // The backend wraps the parameter's type in a struct with one member.
      const type = block?.kind === 'struct' ? block.fields[0]?.type : undefined;
      if (!type) continue;
      buffers.push({
        id: second,
        name: info.names.get(second) ?? `%${second}`,
        storageClass: STORAGE_CLASSES[third as keyof typeof STORAGE_CLASSES],
        type,
        structs: new Set(structsIn.get(pointee)),
      });
    }
  }
  return buffers;
}
