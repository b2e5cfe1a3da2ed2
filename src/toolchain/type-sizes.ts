// Reads what `rustc -Zprint-type-sizes` prints for each struct, enum and union whose layout the
// compiler calculated. That includes private types and private fields.
//
//   print-type-size type: `sky::Job`: 32 bytes, alignment: 16 bytes
//   print-type-size     field `.index`: 8 bytes
//   print-type-size     padding: 4 bytes

export interface TypeSize {
  size: number;
  alignment: number;
  /** A struct's fields by name, in the order of their offsets. An enum or union has none here. */
  fields: Map<string, { offset: number; size: number }>;
}

const TYPE = /^print-type-size type: `(.+)`: (\d+) bytes, alignment: (\d+) bytes/;
/** A variant's fields are indented further, and so do not match. */
const PART = /^print-type-size {5}(?:field `\.(.+?)`|padding): (\d+) bytes(?:, offset: (\d+))?/;

/** Returns the types by the names that rustc gives them. */
export function parseTypeSizes(output: string): Map<string, TypeSize> {
  const types = new Map<string, TypeSize>();
  let fields: TypeSize['fields'] = new Map();
  let end = 0;
  for (const line of output.split('\n')) {
    const [, type, typeSize, alignment] = TYPE.exec(line) ?? [];
    if (type !== undefined) {
      [fields, end] = [new Map() as TypeSize['fields'], 0];
      types.set(type, { size: Number(typeSize), alignment: Number(alignment), fields });
    }
    const [part, field, size, givenOffset] = PART.exec(line) ?? [];
    if (part === undefined) continue;
    // rustc prints a field's offset only if the field does not follow the one before it.
    const offset = givenOffset === undefined ? end : Number(givenOffset);
    if (field !== undefined) fields.set(field.replace(/^r#/, ''), { offset, size: Number(size) });
    end = Math.max(end, offset + Number(size));
  }
  return types;
}
