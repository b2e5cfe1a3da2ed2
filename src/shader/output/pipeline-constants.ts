// Generates the part of the Rust bindings from which a host makes a pipeline: each entry point's
// resources, layouts, vertex inputs, specialisation constants, capabilities and extensions.
//
// Programs construct and match the bindings' struct `Binding`, so it cannot get further fields, and
// they import the bindings with `*`, so a common name such as `Layout` could clash with theirs. The
// types here therefore have a module of their own.
import {
  type Binding,
  type EntryInterface,
  IMAGE_DIMENSIONS,
  type ImageType,
  type Layout,
  SAMPLE_TYPES,
} from '../../spirv/interface';
import {
  DERIVE,
  block,
  enumItem,
  identifierOf,
  indented,
  stringLiteral,
  variantOf,
} from './rust-text';

/** For each type of component, the `VkFormat` numbers of one to four such components. */
const VULKAN_FORMATS = {
  uint8: [13, 20, 27, 41],
  sint8: [14, 21, 28, 42],
  uint16: [74, 81, 88, 95],
  sint16: [75, 82, 89, 96],
  float16: [76, 83, 90, 97],
  uint32: [98, 101, 104, 107],
  sint32: [99, 102, 105, 108],
  float32: [100, 103, 106, 109],
  uint64: [110, 113, 116, 119],
  sint64: [111, 114, 117, 120],
  float64: [112, 115, 118, 121],
};

const STRUCTS = {
  Resource: `set: u32, binding: u32, kind: super::BindingKind, name: &'static str, read_only: bool,
    count: Option<u32>, layout: Option<&'static Layout>, image: Option<ImageType>`,
  Layout: `name: &'static str, size: u32, fields: &'static [Field], stride: Option<u32>,
    length: Option<u32>, element: Option<&'static Layout>`,
  Field: "name: &'static str, offset: u32, size: u32, layout: &'static Layout",
  ImageType: `dimension: ImageDimension, sample_type: SampleType, arrayed: bool, multisampled: bool,
    format: Option<&'static str>`,
  SpecConstant: "name: &'static str, id: u32, default: u32",
  VertexInput: "name: &'static str, location: u32, format: VertexFormat",
};

const dimensionVariant = (name: string): string => variantOf(name.replace(/^(\d)d$/, 'd$1'));
const optionOf = (value: string | number | null | undefined): string =>
  value === null || value === undefined ? 'None' : `Some(${value})`;
const sliceOf = (values: string[]): string =>
  values.length === 0 ? '&[]' : `&[\n${values.map((it) => `${indented(it)},\n`).join('')}]`;

function structValue(type: string, fields: Record<string, string | number | boolean>): string {
  const rows = Object.entries(fields).map(([name, value]) => `${name}: ${value}`);
  return `${type} { ${rows.join(', ')} }`;
}

function typeItems(): string[] {
  const structs = Object.entries(STRUCTS).map(([name, fields]) => {
    const rows = fields.split(/,\s+/).map((field) => `pub ${field},`);
    return `${DERIVE}\n${block(`pub struct ${name}`, rows)}`;
  });
  const formats = Object.entries(VULKAN_FORMATS).map(([component, numbers]) =>
    numbers
      .map((number, index) => `${variantOf(component)}${index ? `x${index + 1}` : ''} = ${number}`)
      .join(', '),
  );
  return [
    ...structs,
    enumItem('ImageDimension', IMAGE_DIMENSIONS.map(dimensionVariant)),
    enumItem('SampleType', SAMPLE_TYPES.map(variantOf)),
    `/// With \`as i32\`, a format gives its \`VkFormat\`.\n${enumItem('VertexFormat', formats)}`,
  ];
}

/** Writes the constants of several entry points, which share one module of types and layouts. */
export class PipelineConstants {
  /** The name of each layout's constant, by its value. Equal layouts share a constant. */
  private readonly layouts = new Map<string, string>();

  /** `module` is the name of the shared module, which lies beside those of the entry points. */
  constructor(private readonly module: string) {}

  /** Returns the shared module. It must be asked for after the items of all entry points. */
  sharedModule(): string {
    const layouts = [...this.layouts].map(
      ([value, name]) => `pub(super) const ${name}: &Layout = &${value};`,
    );
    return block(`pub mod ${this.module}`, [...typeItems(), ...layouts]);
  }

  /** Returns the items for the module of `entry`. */
  itemsOf(entry: EntryInterface): string[] {
    const types = `super::${this.module}::`;
    const inner = `super::${types}`;
    const texts = (list: string[]): string => `&[${list.map(stringLiteral).join(', ')}]`;
    const pushed = entry.pushConstants && types + this.layoutConstant(entry.pushConstants);
    return [
      `pub const CAPABILITIES: &[&str] = ${texts(entry.capabilities)};`,
      `pub const EXTENSIONS: &[&str] = ${texts(entry.extensions)};`,
      `pub const PUSH_CONSTANTS: Option<&${types}Layout> = ${optionOf(pushed)};`,
      ...listItems('resources', `${types}Resource`, entry.bindings, (it) =>
        this.resourceFields(it, inner),
      ),
      ...listItems('spec_constants', `${types}SpecConstant`, entry.specConstants, (it) => ({
        id: it.id,
        default: it.default,
      })),
      ...listItems('vertex_inputs', `${types}VertexInput`, entry.vertexInputs, (it) => ({
        location: it.location,
        format: `${inner}VertexFormat::${variantOf(it.format)}`,
      })),
    ];
  }

  /** `types` is the path to the shared module. */
  private resourceFields(binding: Binding, types: string): Record<string, string | number> {
    const { set, kind, readOnly, count, layout, image } = binding;
    return {
      set,
      binding: binding.binding,
      kind: `super::super::BindingKind::${variantOf(kind)}`,
      read_only: String(readOnly),
      count: optionOf(count),
      layout: optionOf(layout && types + this.layoutConstant(layout)),
      image: optionOf(image && imageValue(image, types)),
    };
  }

  private layoutConstant({ name, size, fields, stride, length, element }: Layout): string {
    const rows = fields.map((field) =>
      structValue('Field', {
        name: stringLiteral(field.name),
        offset: field.offset,
        size: field.size,
        layout: this.layoutConstant({ ...field, name: field.type }),
      }),
    );
    const value = structValue('Layout', {
      name: stringLiteral(name),
      size,
      stride: optionOf(stride),
      length: optionOf(length),
      element: optionOf(element && this.layoutConstant(element)),
      fields: sliceOf(rows),
    });
    const constant = this.layouts.get(value) ?? `LAYOUT_${this.layouts.size}`;
    this.layouts.set(value, constant);
    return constant;
  }
}

function imageValue(image: ImageType, types: string): string {
  return structValue(`${types}ImageType`, {
    dimension: `${types}ImageDimension::${dimensionVariant(image.dimension)}`,
    sample_type: `${types}SampleType::${variantOf(image.sampleType)}`,
    arrayed: image.arrayed,
    multisampled: image.multisampled,
    format: optionOf(image.format && stringLiteral(image.format)),
  });
}

/**
 * Returns a module named `list` with a constant for each of `values`, and a slice of them all whose
 * name is `list` in capitals. `type` is the path to their type from the place of that module.
 */
function listItems<T extends { name: string | null }>(
  list: string,
  type: string,
  values: T[],
  fieldsOf: (value: T) => Record<string, string | number>,
): string[] {
  const constants = new Map<string, string>();
  for (const [index, value] of values.entries()) {
    // The vertex input `corners[0]` becomes `CORNERS_0`.
    const wanted = value.name?.replaceAll(']', '').replace(/^r#/, '') ?? `unnamed_${index}`;
    let name = identifierOf(wanted.toUpperCase());
    while (constants.has(name)) name += '_';
    const fields = { name: stringLiteral(value.name ?? ''), ...fieldsOf(value) };
    const own = `super::${type}`;
    constants.set(name, `pub const ${name}: ${own} = ${structValue(own, fields)};`);
  }
  const paths = [...constants.keys()].map((name) => `${list}::${name}`);
  return [
    `pub const ${list.toUpperCase()}: &[${type}] = &[${paths.join(', ')}];`,
    ...(values.length > 0 ? [block(`pub mod ${list}`, [...constants.values()])] : []),
  ];
}
