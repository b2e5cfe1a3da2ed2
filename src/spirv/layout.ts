// Describes how the types of a SPIR-V module lie in memory, and how they fill vertex attributes.
import { Malformed, required } from './instructions';
import { type Field, type Layout, type VertexInput, vertexFormat } from './interface';
import { DECORATION, type Outline, constantValue, declared, decorationOf } from './outline';
import { OP } from './opcodes';

/** This limit serves only to end the recursion on a malformed type that contains itself. */
const MAX_DEPTH = 100;
/** Devices have a few dozen vertex attributes, so nothing past this location is of any use. */
const MAX_LOCATION = 1024;
/** glam gives these structs `repr(align(16))`, which SPIR-V does not record. */
const ALIGNED_STRUCTS = /(^|::)glam::(\w+::)*(Vec3A|Mat2)$/;
export const UNNAMED_STRUCT = 'struct';

export function roundUp(size: number, alignment: number): number {
  return Math.ceil(size / alignment) * alignment;
}

interface Measured {
  layout: Layout;
  alignment: number;
}

/** Reads the types of one module. Each is read once, however many others contain it. */
export class TypeReader {
  private readonly measured = new Map<number, Measured>();

  constructor(private readonly outline: Outline) {}

  /**
   * Returns the layout of a buffer or of push constants, given their struct type. Rust-GPU makes
   * that by wrapping the user's type in a struct with one unnamed member, which is left out here.
   */
  layoutOfBlock(block: number): Layout {
    const [, only, second] = declared(this.outline, block, OP.typeStruct);
    const isWrapper =
      only !== undefined && second === undefined && !this.outline.memberNames.has(block);
    return this.measure(isWrapper ? only : block, 0).layout;
  }

  /** Returns the attributes of an input variable. A struct, matrix or array takes several. */
  vertexInputs(type: number, name: string | null, firstLocation: number): VertexInput[] {
    const inputs: VertexInput[] = [];
    let location = firstLocation;
    const visit = ({ fields, element, length }: Layout | Field, of: string, path: string): void => {
      if (location > MAX_LOCATION) return;
      const [, count, scalar] = /^(?:vec(\d)<)?([fiu]\d+)>?$/.exec(of) ?? [];
      if (scalar !== undefined) {
        const format = vertexFormat(scalar, count);
        inputs.push({ name: name && name + path, location: location++, format });
      }
      for (const field of fields) visit(field, field.type, `${path}.${field.name}`);
      for (let index = 0; element && index < Math.min(length ?? 0, MAX_LOCATION); index++)
        visit(element, element.name, `${path}[${index}]`);
    };
    const { layout } = this.measure(type, 0);
    visit(layout, layout.name, '');
    return inputs;
  }

  private measure(type: number, depth: number): Measured {
    if (depth > MAX_DEPTH) throw new Malformed();
    const measured = this.measured.get(type) ?? this.measureAnew(type, depth + 1);
    this.measured.set(type, measured);
    return measured;
  }

  private measureAnew(type: number, depth: number): Measured {
    const plain = (name: string, size: number, alignment = size): Measured => ({
      layout: { name, size, fields: [] },
      alignment: Math.max(alignment, 1),
    });
    const { opcode, operands = [] } = this.outline.declarations.get(type) ?? {};
    const numberAt = (index: number): number => required(operands[index]);
    switch (opcode) {
      case OP.typeBool:
        return plain('bool', 1);
      case OP.typeInt:
        return plain(`${numberAt(2) ? 'i' : 'u'}${numberAt(1)}`, numberAt(1) >>> 3);
      case OP.typeFloat:
        return plain(`f${numberAt(1)}`, numberAt(1) >>> 3);
      case OP.typeVector: {
        const { name, size } = this.measure(numberAt(1), depth).layout;
        const vector = `vec${numberAt(2)}<${name}>`;
        // glam aligns its Vec4 and Quat to 16, and any other vector like one of its components.
        return plain(vector, size * numberAt(2), vector === 'vec4<f32>' ? 16 : size);
      }
      case OP.typeMatrix:
        return this.measureArray(type, numberAt(1), numberAt(2), depth);
      case OP.typeArray:
        return this.measureArray(
          type,
          numberAt(1),
          constantValue(this.outline, operands[2]),
          depth,
        );
      case OP.typeRuntimeArray:
        return this.measureArray(type, numberAt(1), null, depth);
      case OP.typeStruct:
        return this.measureStruct(type, [...operands].slice(1), depth);
      default:
        // Rust-GPU gives four bytes to a pointer, and to the handle of an image or the like.
        return plain('opaque', 4);
    }
  }

  private measureArray(type: number, of: number, length: number | null, depth: number): Measured {
    const { layout, alignment } = this.measure(of, depth);
    const stride = decorationOf(this.outline, DECORATION.arrayStride, type) ?? layout.size;
    // In Rust an array's stride is the size of its element, so here a struct's size is known.
    const element = layout.fields.length > 0 ? { ...layout, size: stride } : layout;
    const name = length === null ? `[${layout.name}]` : `[${layout.name}; ${length}]`;
    return {
      layout: { name, size: stride * (length ?? 0), fields: [], stride, length, element },
      alignment: largestDividing(alignment, stride),
    };
  }

  private measureStruct(type: number, members: number[], depth: number): Measured {
    const name = this.outline.names.get(type) ?? UNNAMED_STRUCT;
    const names = this.outline.memberNames.get(type) ?? [];
    const fields: Field[] = [];
    let alignment = ALIGNED_STRUCTS.test(name) ? 16 : 1;
    let end = 0;
    for (const [index, member] of members.entries()) {
      const { layout, alignment: own } = this.measure(member, depth);
      const { name: typeName, size, ...parts } = layout;
      // A field such as a PhantomData takes no memory.
      if (size === 0 && !parts.element) continue;
      const offset = decorationOf(this.outline, DECORATION.offset, type, index) ?? end;
      // A size that was rounded up too far shows in the offset of the next field.
      const previous = fields.at(-1);
      if (previous && previous.offset < offset && end > offset)
        previous.size = offset - previous.offset;
      fields.push({ name: names[index] ?? `_m${index}`, offset, size, type: typeName, ...parts });
      alignment = Math.max(alignment, largestDividing(own, offset));
      end = offset + size;
    }
    return { layout: { name, size: roundUp(end, alignment), fields }, alignment };
  }
}

/** Halves an alignment until `bytes` is a multiple of it, as it is in a packed struct. */
function largestDividing(alignment: number, bytes: number): number {
  return alignment > 1 && bytes % alignment !== 0
    ? largestDividing(alignment >>> 1, bytes)
    : alignment;
}
