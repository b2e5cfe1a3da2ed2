// Describes the resource that a SPIR-V variable stands for: a buffer, an image, a sampler or an
// acceleration structure. The numeric constants come from the SPIR-V specification.
import { Malformed, required } from './instructions';
import { type Binding, type BindingKind, IMAGE_DIMENSIONS, type ImageType } from './interface';
import type { TypeReader } from './layout';
import {
  DECORATION,
  type Outline,
  constantValue,
  declared,
  decorationOf,
  typeOfVariable,
} from './outline';
import { OP } from './opcodes';

const STORAGE_BUFFER_CLASS = 12;
/**
 * The most array types that are unwrapped to reach a resource's type. Vulkan allows only one, so
 * the limit serves only to end the loop on a malformed type that contains itself.
 */
const MAX_ARRAY_DEPTH = 16;

/** The image formats by their number, from 1 on. */
const IMAGE_FORMATS = `rgba32f rgba16f r32f rgba8 rgba8snorm rg32f rg16f r11fg11fb10f r16f rgba16
  rgb10a2 rg16 rg8 r16 r8 rgba16snorm rg16snorm rg8snorm r16snorm r8snorm rgba32i rgba16i rgba8i
  r32i rg32i rg16i rg8i r16i r8i rgba32ui rgba16ui rgba8ui r32ui rgb10a2ui rg32ui rg16ui rg8ui
  r16ui r8ui r64ui r64i`.split(/\s+/);

function imageTypeOf(image: Uint32Array, outline: Outline): ImageType {
  const [, texel, dimension, depth, arrayed, multisampled, , format] = image;
  // Only an integer type has a third operand, which says whether it is signed.
  const isSigned = declared(outline, texel, OP.typeInt, OP.typeFloat)[2];
  const number = isSigned === undefined ? 'float' : isSigned ? 'sint' : 'uint';
  return {
    dimension: required(IMAGE_DIMENSIONS[required(dimension)]),
    sampleType: depth === 1 ? 'depth' : number,
    arrayed: arrayed === 1,
    multisampled: multisampled === 1,
    format: IMAGE_FORMATS[required(format) - 1] ?? null,
  };
}

function imageKind({ dimension }: ImageType, isStorage: boolean, hasSampler: boolean): BindingKind {
  if (dimension === 'subpass') return 'input_attachment';
  if (dimension === 'buffer') return isStorage ? 'storage_texel_buffer' : 'uniform_texel_buffer';
  if (hasSampler) return 'combined_image_sampler';
  return isStorage ? 'storage_image' : 'sampled_image';
}

/** Returns the type of one resource, and how many of them a variable of `type` holds. */
function unwrapArrays(type: number, outline: Outline): { type: number; count: number | null } {
  let count: number | null = 1;
  for (let depth = 0; depth < MAX_ARRAY_DEPTH; depth++) {
    const { opcode, operands } = required(outline.declarations.get(type));
    if (opcode === OP.typeRuntimeArray) count = null;
    else if (opcode !== OP.typeArray) return { type, count };
    else if (count !== null) count *= constantValue(outline, operands[2]);
    type = required(operands[1]);
  }
  throw new Malformed();
}

function contentOf(
  type: number,
  storageClass: number | undefined,
  outline: Outline,
  types: TypeReader,
): Pick<Binding, 'kind' | 'layout' | 'image'> {
  const { opcode, operands } = required(outline.declarations.get(type));
  switch (opcode) {
    case OP.typeStruct: {
      // Before SPIR-V 1.3, a storage buffer differs from a uniform buffer only by the BufferBlock
      // decoration on its struct type.
      const isStorage =
        storageClass === STORAGE_BUFFER_CLASS ||
        decorationOf(outline, DECORATION.bufferBlock, type) !== undefined;
      const kind = isStorage ? 'storage_buffer' : 'uniform_buffer';
      return { kind, layout: types.layoutOfBlock(type), image: null };
    }
    case OP.typeImage:
    case OP.typeSampledImage: {
      const hasSampler = opcode === OP.typeSampledImage;
      const declaration = hasSampler ? declared(outline, operands[1], OP.typeImage) : operands;
      const image = imageTypeOf(declaration, outline);
      return { kind: imageKind(image, declaration[6] === 2, hasSampler), layout: null, image };
    }
    case OP.typeSampler:
      return { kind: 'sampler', layout: null, image: null };
    case OP.typeAccelerationStructure:
      return { kind: 'acceleration_structure', layout: null, image: null };
    default:
      throw new Malformed();
  }
}

/** Returns null if the variable is no resource. */
export function bindingOf(variable: number, outline: Outline, types: TypeReader): Binding | null {
  const [, , storageClass] = declared(outline, variable, OP.variable);
  const binding = decorationOf(outline, DECORATION.binding, variable);
  if (binding === undefined) return null;
  const { type, count } = unwrapArrays(typeOfVariable(outline, variable), outline);
  const { kind, layout, image } = contentOf(type, storageClass, outline, types);
  return {
    // OpenGL has no descriptor sets, so a missing set counts as 0.
    set: decorationOf(outline, DECORATION.descriptorSet, variable) ?? 0,
    binding,
    kind,
    name: outline.names.get(variable) ?? null,
    readOnly:
      !kind.startsWith('storage') ||
      decorationOf(outline, DECORATION.nonWritable, variable) !== undefined,
    count,
    layout,
    image,
  };
}
