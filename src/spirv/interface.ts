// What a host must know of an entry point to make a pipeline of it.

/** By SPIR-V's execution model, in WGSL's words where it has one. */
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

/** Vulkan's descriptor types. */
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

export interface Binding {
  /** The descriptor set, which WGSL calls the group. */
  set: number;
  binding: number;
  /** Of an array of resources, the kind of its elements. */
  kind: BindingKind;
}

export interface EntryInterface {
  name: string;
  /** `vertex`, `fragment`, `compute` and so on. */
  stage: string;
  /** Null for a stage without workgroups. */
  workgroupSize: [number, number, number] | null;
  /** Those that the entry point uses, by set and then by binding. */
  bindings: Binding[];
}

/** Two variables may be views of one resource, which is then listed once. */
export function sortBindings(bindings: Binding[]): Binding[] {
  const distinct = new Map(bindings.map((it) => [`${it.set} ${it.binding} ${it.kind}`, it]));
  return [...distinct.values()].sort(
    (a, b) => a.set - b.set || a.binding - b.binding || a.kind.localeCompare(b.kind),
  );
}

/** All that `start` leads to, and itself. */
export function reachableFrom<T>(start: T, next: (from: T) => Iterable<T>): Set<T> {
  const reached = new Set([start]);
  // A set's iterator also visits what is added meanwhile.
  for (const from of reached) for (const to of next(from)) reached.add(to);
  return reached;
}
