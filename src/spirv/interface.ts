// Describes what a host program must know about an entry point to create a pipeline for it. The
// SPIR-V and WGSL readers both return these types.

/** Stage names by SPIR-V execution model number. WGSL's name is used where WGSL has the stage. */
export const STAGES: Record<number, string> = {
  0: 'vertex',
  1: 'tessellation_control',
  2: 'tessellation_evaluation',
  3: 'geometry',
  4: 'fragment',
  5: 'compute',
  6: 'kernel',
  5267: 'task_nv',
  5268: 'mesh_nv',
  5313: 'ray_generation',
  5314: 'intersection',
  5315: 'any_hit',
  5316: 'closest_hit',
  5317: 'miss',
  5318: 'callable',
  5364: 'task',
  5365: 'mesh',
};

/** The kinds of resource that a shader can bind, which are Vulkan's descriptor types. */
export const BINDING_KINDS = [
  'uniform_buffer',
  'storage_buffer',
  'sampler',
  'sampled_image',
  'storage_image',
  'combined_image_sampler',
  'uniform_texel_buffer',
  'storage_texel_buffer',
  'input_attachment',
  'acceleration_structure',
] as const;

export type BindingKind = (typeof BINDING_KINDS)[number];

/** How a value of some type lies in memory. All numbers but `length` count bytes. */
export interface Shape {
  /**
   * SPIR-V records no struct's size, so this is the end of the last field, rounded up to the
   * alignment of the fields. A slice has the size 0.
   */
  size: number;
  /** A struct's fields, in the order of their offsets. Any other type has none. */
  fields: Field[];
  /** For an array or slice, the distance between its elements. */
  stride?: number;
  /** For an array, the number of elements. It is null for a slice. */
  length?: number | null;
  element?: Layout;
}

export interface Layout extends Shape {
  /** The type's name, such as `sky::Sun`, `f32`, `vec4<f32>` or `[u32]`. */
  name: string;
}

export interface Field extends Shape {
  /** A field whose name is not known is called `_m0`, `_m1` and so on. */
  name: string;
  /** The distance from the start of the struct that has this field. */
  offset: number;
  /** The name of the field's type. */
  type: string;
}

export const IMAGE_DIMENSIONS = ['1d', '2d', '3d', 'cube', 'rect', 'buffer', 'subpass'] as const;
export const SAMPLE_TYPES = ['float', 'sint', 'uint', 'depth'] as const;

export interface ImageType {
  dimension: (typeof IMAGE_DIMENSIONS)[number];
  sampleType: (typeof SAMPLE_TYPES)[number];
  arrayed: boolean;
  multisampled: boolean;
  /** SPIR-V's name for the format in lower case, such as `rgba32f`, if the shader names one. */
  format: string | null;
}

export interface Binding {
  /** The descriptor set, which WGSL calls the group. */
  set: number;
  binding: number;
  /** The kind of resource. For an array of resources, this is the kind of its elements. */
  kind: BindingKind;
  /** The name of the entry point's parameter, or null if that is a pattern or is not known. */
  name: string | null;
  /** It is false for a storage image or texel buffer, and for a `&mut` storage buffer. */
  readOnly: boolean;
  /** The length of an array of resources, null if it has no fixed length, and otherwise 1. */
  count: number | null;
  /** The content of a uniform or storage buffer. It is null for other resources. */
  layout: Layout | null;
  /** It is null for a resource that is no image. */
  image: ImageType | null;
}

/** A specialisation constant. */
export interface SpecConstant {
  id: number;
  default: number;
  /** The name of the entry point's parameter. The elements of an array have none. */
  name: string | null;
}

export interface VertexInput {
  /** The name of the entry point's parameter. A part of one is named as in `model.x_axis`. */
  name: string | null;
  location: number;
  /** The format as WebGPU spells it, such as `float32x3` or `uint32`. */
  format: string;
}

/** Returns the format of `count` numbers of a type such as `f32`, or of a single one. */
export function vertexFormat(scalar: string, count: string | undefined): string {
  const kind = { f: 'float', i: 'sint' }[scalar.charAt(0)] ?? 'uint';
  return `${kind}${scalar.slice(1)}${count ? `x${count}` : ''}`;
}

export interface EntryInterface {
  name: string;
  /** The shader stage: `vertex`, `fragment`, `compute` and so on. */
  stage: string;
  /** The workgroup size, or null for a stage that has no workgroups. */
  workgroupSize: [number, number, number] | null;
  /** The resources that the entry point uses, sorted by set and then by binding. */
  bindings: Binding[];
  /** The SPIR-V capabilities that the entry point's module declares, sorted by name. */
  capabilities: string[];
  /** The SPIR-V extensions that the entry point's module declares, sorted by name. */
  extensions: string[];
  pushConstants: Layout | null;
  /** The specialisation constants that the entry point uses, sorted by id. */
  specConstants: SpecConstant[];
  /** The attributes that a vertex shader reads, sorted by location. Other stages have none. */
  vertexInputs: VertexInput[];
}

/** Identifies a resource among those of one entry point. */
export function bindingKey({ set, binding, kind }: Binding): string {
  return `${set} ${binding} ${kind}`;
}

/** Sorts bindings and merges duplicates, which arise when two variables alias one resource. */
export function sortBindings(bindings: Binding[]): Binding[] {
  const distinct = new Map<string, Binding>();
  for (const binding of bindings) {
    const first = distinct.get(bindingKey(binding)) ?? binding;
    distinct.set(bindingKey(binding), { ...first, readOnly: first.readOnly && binding.readOnly });
  }
  return [...distinct.values()].sort(
    (a, b) => a.set - b.set || a.binding - b.binding || a.kind.localeCompare(b.kind),
  );
}

/** Returns `start` and everything that can be reached from it by applying `next` repeatedly. */
export function reachableFrom<T>(start: T, next: (from: T) => Iterable<T>): Set<T> {
  const reached = new Set([start]);
  // A Set's iterator also visits the items that are added during the loop.
  for (const from of reached) for (const to of next(from)) reached.add(to);
  return reached;
}
