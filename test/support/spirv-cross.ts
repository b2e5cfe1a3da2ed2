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
  const ask = (bytes: Buffer) =>
    JSON.parse(execFileSync('spirv-cross', ['-', '--reflect'], { input: bytes, encoding: 'utf8' }));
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
