// Reflects a SPIR-V module with the real spirv-cross, so that tests can compare our reflection with
// it.
import { execFileSync } from 'node:child_process';

/** Maps spirv-cross's name for each shader stage to ours. */
const STAGES = {
  vert: 'vertex',
  tesc: 'tessellation_control',
  tese: 'tessellation_evaluation',
  geom: 'geometry',
  frag: 'fragment',
  comp: 'compute',
  task: 'task',
  mesh: 'mesh',
  rgen: 'ray_generation',
  rint: 'intersection',
  rahit: 'any_hit',
  rchit: 'closest_hit',
  rmiss: 'miss',
  rcall: 'callable',
};
/**
 * Maps each of spirv-cross's resource lists to our binding kind. A second kind is for buffer
 * images.
 */
const KINDS = {
  ubos: ['uniform_buffer'],
  ssbos: ['storage_buffer'],
  separate_samplers: ['sampler'],
  separate_images: ['sampled_image', 'uniform_texel_buffer'],
  images: ['storage_image', 'storage_texel_buffer'],
  textures: ['combined_image_sampler', 'uniform_texel_buffer'],
  subpass_inputs: ['input_attachment'],
  acceleration_structures: ['acceleration_structure'],
};

const pipe = (program: string, args: string[], input: Buffer | string) =>
  execFileSync(program, [...args, '-'], { input, maxBuffer: 1 << 26 });

const ask = (bytes: Buffer) =>
  JSON.parse(execFileSync('spirv-cross', ['-', '--reflect'], { input: bytes, encoding: 'utf8' }));

/**
 * spirv-cross lists the resources of a whole module, so this first removes the other entry points.
 */
function onlyEntryPoint(module: Buffer, name: string) {
  const listing = pipe('spirv-dis', ['--raw-id', '--no-indent'], module).toString();
  const [, version] = /Version: (\S+)/.exec(listing);
  const lines = listing.split('\n');
  const id = lines
    .find((it) => it.startsWith('OpEntryPoint') && it.includes(`"${name}"`))
    .split(' ')[2];
  const kept = lines.filter(
    (it) => !/^Op(EntryPoint|ExecutionMode)/.test(it) || it.includes(` ${id} `),
  );
  const assembled = pipe('spirv-as', ['--target-env', `spv${version}`, '-o', '-'], kept.join('\n'));
  const passes = ['--eliminate-dead-functions', '--eliminate-dead-variables', '--skip-validation'];
  return pipe('spirv-opt', [...passes, '-o', '-'], assembled);
}

/**
 * Debian 12's spirv-cross prints `???` for task and mesh shaders, so those are read with spirv-dis.
 */
function fromListing(module: Buffer) {
  const listing = pipe('spirv-dis', [], module).toString();
  return {
    stage: /OpEntryPoint (Task|Mesh)EXT/.exec(listing)[1].toLowerCase(),
    workgroupSize: /LocalSize (.+)/.exec(listing)[1].split(' ').map(Number),
  };
}

/**
 * Returns the entry points that `spirv-cross --reflect` finds, in our JSON format and sorted by
 * name.
 */
export function reflectWithSpirvCross(module: Buffer) {
  return ask(module)
    .entryPoints.map(({ name, mode, workgroup_size }) => {
      const alone = onlyEntryPoint(module, name);
      const used = ask(alone);
      const bindings = Object.entries(KINDS).flatMap(([list, kinds]) =>
        (used[list] ?? []).map(({ set, binding, type }) => ({
          set,
          binding,
          kind: kinds[type.endsWith('Buffer') ? 1 : 0],
        })),
      );
      return {
        name,
        stage: STAGES[mode] ?? mode,
        workgroupSize: workgroup_size ?? null,
        ...(mode === '???' && fromListing(alone)),
        bindings: bindings.sort((a, b) => a.set - b.set || a.binding - b.binding),
      };
    })
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Keeps those parts of one of our entry points that `reflectWithSpirvCross` also returns. */
export function outlineOfEntry({ name, stage, workgroupSize, bindings }) {
  const places = bindings.map(({ set, binding, kind }) => ({ set, binding, kind }));
  return { name, stage, workgroupSize, bindings: places };
}

const SCALARS = { '': 'f32', float: 'f32', i: 'i32', int: 'i32', u: 'u32', uint: 'u32' };
const FORMATS = { f32: 'float32', i32: 'sint32', u32: 'uint32' };

/** Splits a GLSL type such as `uvec2` into our name of its scalar, and their number. */
function partsOf(glsl: string): [scalar: string, count?: string] {
  const [, prefix = glsl, count] = /^([iu]?)vec(\d)$/.exec(glsl) ?? [];
  return [SCALARS[prefix], count];
}

/** Describes a type as nested lists, with the offsets, strides and lengths but without names. */
export function skeletonOf(layout) {
  if (layout.element) return [layout.length ?? 0, layout.stride, skeletonOf(layout.element)];
  if (layout.fields.length === 0) return layout.type ?? layout.name;
  return layout.fields.map((field) => [field.offset, skeletonOf(field)]);
}

function skeletonOfMember({ type, array, array_stride }, types) {
  if (array) return [array[0], array_stride, skeletonOfMember({ type } as never, types)];
  if (types[type]) return types[type].members.map((it) => [it.offset, skeletonOfMember(it, types)]);
  const [scalar, count] = partsOf(type);
  return count ? `vec${count}<${scalar}>` : scalar;
}

/**
 * Returns what `spirv-cross --reflect` finds of the data that the entry point `name` shares with
 * its host. Each layout is as `skeletonOf` gives it.
 */
export function dataBySpirvCross(module: Buffer, name: string) {
  const found = ask(onlyEntryPoint(module, name));
  const { types, ubos = [], ssbos = [], push_constants = [], inputs = [] } = found;
  // Rust-GPU wraps each buffer's type in a struct of one member.
  const contentOf = ({ type }) => skeletonOfMember(types[type].members[0], types);
  const buffers = [...ubos, ...ssbos].map((it) => ({
    set: it.set,
    binding: it.binding,
    readOnly: ubos.includes(it) || it.readonly === true,
    layout: contentOf(it),
  }));
  const attributes = inputs.map(({ type, location }) => {
    const [scalar, count] = partsOf(type);
    return { location, format: FORMATS[scalar] + (count ? `x${count}` : '') };
  });
  return {
    buffers: buffers.sort((a, b) => a.set - b.set || a.binding - b.binding),
    pushConstants: push_constants.map(contentOf)[0] ?? null,
    vertexInputs: found.entryPoints[0].mode === 'vert' ? attributes : [],
    specConstants: (found.specialization_constants ?? []).map((it) => [it.id, it.default_value]),
  };
}
