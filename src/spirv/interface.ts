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

export interface Binding {
  /** The descriptor set, which WGSL calls the group. */
  set: number;
  binding: number;
  /** The kind of resource. For an array of resources, this is the kind of its elements. */
  kind: BindingKind;
}

export interface EntryInterface {
  name: string;
  /** The shader stage: `vertex`, `fragment`, `compute` and so on. */
  stage: string;
  /** The workgroup size, or null for a stage that has no workgroups. */
  workgroupSize: [number, number, number] | null;
  /** The resources that the entry point uses, sorted by set and then by binding. */
  bindings: Binding[];
}

/** Sorts bindings and drops duplicates, which arise when two variables alias one resource. */
export function sortBindings(bindings: Binding[]): Binding[] {
  const distinct = new Map(bindings.map((it) => [`${it.set} ${it.binding} ${it.kind}`, it]));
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
