// Compares one struct's layout in the shader with its layout on the host.
import type { Field } from '../../../spirv/interface';
import { roundUp } from '../../../spirv/layout';
import type { SharedStruct } from '../../../spirv/shared-structs';
import type { TypeSize } from '../../../toolchain/type-sizes';

export interface Difference {
  /** The field that differs, or null if it is the size of the struct. */
  field: Field | null;
  what: 'offset' | 'size';
  inShader: number;
  onHost: number;
}

/** No number is aligned to more than this, so a larger alignment comes from `repr(align)`. */
const LARGEST_NUMBER = 8;

/** Whether the difference is only in the width of one number, such as a `usize`. */
export function isWidthOfNumber({ field, what }: Difference): boolean {
  return what === 'size' && field !== null && /^[fiu]\d+$/.test(field.type);
}

function ofField(field: Field, host: TypeSize): Difference[] {
  const other = host.fields.get(field.name);
  if (!other) return [];
  // A nested struct's size is compared together with its own fields.
  const compared = field.fields.length > 0 ? (['offset'] as const) : (['offset', 'size'] as const);
  return compared
    .filter((what) => field[what] !== other[what])
    .map((what) => ({ field, what, inShader: field[what], onHost: other[what] }));
}

/**
 * SPIR-V records no struct's size, unless it is an array's element, and our calculation cannot see
 * `repr(align)`. So the host's struct may have another size, if its own alignment explains that.
 */
function hasSameSize(shader: SharedStruct, host: TypeSize, hasWiderNumber: boolean): boolean {
  const { size, fields } = shader.layout;
  const last = fields.at(-1);
  if (host.size === size) return true;
  if (shader.isSizeExact || !last) return false;
  if (hasWiderNumber && host.alignment <= LARGEST_NUMBER) return false;
  const nested = last.fields.length > 0 ? host.fields.get(last.name) : undefined;
  return host.size === roundUp(last.offset + (nested ?? last).size, host.alignment);
}

/** Returns the differences in the order of the fields, with that of the struct's size last. */
export function differencesOf(shader: SharedStruct, host: TypeSize): Difference[] {
  const ofFields = shader.layout.fields.flatMap((field) => ofField(field, host));
  if (hasSameSize(shader, host, ofFields.some(isWidthOfNumber))) return ofFields;
  return [
    ...ofFields,
    { field: null, what: 'size', inShader: shader.layout.size, onHost: host.size },
  ];
}
