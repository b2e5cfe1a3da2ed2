// Each test writes a shader that spirv-val, naga or Dawn refuses, follows the printed remedy, and
// builds again. They use the real backend, the real naga and the real Dawn.
import { cpSync, existsSync, readFileSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { requirePrograms, requireThat } from '../support/programs';
import {
  ALPHA,
  CURRENT,
  adoptedSandbox,
  bareCrate,
  describeRelease,
  onlyInLongRun,
} from '../support/real';
import { diagnosed, findingOf, follow } from '../support/remedy';
import { ROOT, type RunOptions, type Sandbox, snapshot } from '../support/sandbox';
import { emptyCrate, under } from '../support/stand-in';

const HEAD = `#![no_std]
#![allow(unused_imports)]
use spirv_std::{Image, Sampler, arch::*, glam::*, image::SampledImage, spirv};
`;
const STORAGE = '#[spirv(storage_buffer, descriptor_set = 0, binding = 0)]';
const UNIFORM = '#[spirv(uniform, descriptor_set = 0, binding = 0)]';
const TEXTURE = '#[spirv(descriptor_set = 0, binding = 0)]';
const WGSL = ['--target', 'naga-wgsl'];
const EVERYWHERE = ['--validate', 'wgpu,browser'];

const FILTER = `#[repr(C)]
pub struct Filter { pub gain: f32, pub weights: [f32; 4] }
#[spirv(fragment)]
pub fn shade(${UNIFORM} filter: &Filter, out: &mut Vec4) {
    *out = Vec4::splat(filter.gain * filter.weights[2]);
}`;

const SIGN = `#[spirv(compute(threads(64)))]
pub fn run(#[spirv(local_invocation_index)] lane: u32, ${STORAGE} values: &mut [u32]) {
    let x = values[lane as usize] as f32 - 10.0;
    values[lane as usize] = (x.signum() + 1.0) as u32;
}`;

const REVERSE = `#[spirv(compute(threads(64)))]
pub fn run(
    #[spirv(local_invocation_index)] lane: u32,
    #[spirv(workgroup)] tile: &mut [u32; 64],
    ${STORAGE} values: &mut [u32],
) {
    let lane = lane as usize;
    workgroup_memory_barrier_with_group_sync();
    tile[lane] = values[lane];
    workgroup_memory_barrier_with_group_sync(); // second
    values[lane] = tile[63 - lane];
}`;

const MEAN = `#[spirv(compute(threads(64)))]
pub fn run(#[spirv(local_invocation_index)] lane: u32, ${STORAGE} values: &mut [f32; 256]) {
    let mut sum = subgroup_f_add(values[1]);
    let mut index = lane as usize;
    while index < 256 {
        sum += values[index];
        index += 64;
    }
    values[0] = subgroup_f_add(sum) / 256.0;
}`;
const SUBGROUPS = ['--capabilities', 'GroupNonUniformArithmetic'];

const hasDawn = (process.env.PATH ?? '')
  .split(delimiter)
  .some((bin) => existsSync(join(bin, '../lib/node_modules/webgpu')));

describeRelease(CURRENT, (release) => {
  let box: Sandbox;
  /** The variable that a build script has. It leads to a lockfile with the templates' wgpu. */
  const HOST = { CARGO_MANIFEST_DIR: join(ROOT, 'src/template/projects/compute') };

  beforeAll(async () => {
    box = await adoptedSandbox(release);
    Object.assign(box.env, HOST, { CARGO_TARGET_DIR: box.path('target') });
    const tail = `[lints.rust]\nunexpected_cfgs = "allow"\n[dependencies]
      spirv-std = "=${release.version}"\ncommon = { path = "common" }`;
    const common = emptyCrate('common', '0.1.0');
    box.write({ ...emptyCrate('sky', '0.1.0', tail), ...under('common', common) }, 'sky');
    cpSync(box.path('hello/Cargo.lock'), box.path('sky/Cargo.lock'));
    box.cargo(box.path('sky'), 'update', '--workspace');
  });
  beforeEach((context) => {
    requireThat(context, hasDawn, 'needs `npm install --global webgpu`');
    box.write({ 'sky/common/src/lib.rs': '#![no_std]' });
  });
  afterAll(() => box?.dispose());

  const BUILD = ['build', 'sky', '-o', 'out'];
  const write = (source: string) => box.write({ 'sky/src/lib.rs': HEAD + source });
  const builds = (...args: string[]) => box.json([...BUILD, ...args]);

  /** Returns `FILE:LINE:COLUMN` for the first occurrence of `text` in the shader. */
  function placeOf(text: string, file = 'sky/src/lib.rs') {
    const source = readFileSync(box.path(file), 'utf8');
    expect(source).toContain(text);
    const before = source.slice(0, source.indexOf(text)).split('\n');
    return `${file}:${before.length}:${before.at(-1).length + 1}`;
  }

  /** Requires that the build prints one error and no other, and that it points at `text`. */
  async function refused(args: string[], diagnosis: string, text: string, options?: RunOptions) {
    const error = await diagnosed(box, [...BUILD, ...args], diagnosis, options);
    expect(error.stderr.match(/^(error|warning)/gm), error.stderr).toEqual(['error']);
    expect(error.message).toContain(`\n --> ${placeOf(text)}\n`);
    return error;
  }

  async function runOnMesa(numbers: number[]) {
    const runner = box.path('run-compute');
    if (!existsSync(runner))
      await box.program('cc', [join(ROOT, 'test/support/run-compute.c'), '-lvulkan', '-o', runner]);
    const input = numbers.join('\n');
    const output = await box.program(runner, [box.path('out/sky.spv'), 'run'], { input });
    return output.trim().split('\n').map(Number);
  }
  const LANES = [...Array(64).keys()];

  test('an array in a uniform is named by its struct and field, and both remedies load everywhere', async () => {
    write(FILTER);
    const { message, hint } = await refused([], 'buffer-layout', 'filter: &');
    expect(`${message}\n${hint}`).toBe(`the uniform \`filter\` breaks Vulkan's layout rules
 --> ${placeOf('filter: &')}
  = Filter::weights is at offset 4, but an array in a uniform must start at a multiple of 16
make it a Vec4, or make \`filter\` a storage_buffer`);
    write(FILTER.replace('[f32; 4]', 'Vec4').replace('weights[2]', 'weights.z'));
    await builds(...EVERYWHERE);
    write(FILTER.replace('uniform', 'storage_buffer'));
    await builds(...EVERYWHERE);
  });

  test.for([
    {
      what: 'a Mat3 in a uniform',
      types: 'pub struct Data { pub spin: Mat3, pub light: Vec3 }',
      parameter: `${UNIFORM} data: &Data`,
      value: 'data.spin.x_axis.y + data.light.x',
      fact: 'Data::spin at offset 0 is a Mat3, whose columns are 12 bytes apart',
      hint: 'make Data::spin a Mat3A, and make Data::light a Vec3A',
      edits: { Mat3: 'Mat3A', Vec3: 'Vec3A' },
    },
    {
      what: 'a small struct in a uniform',
      types:
        'pub struct Data { pub sun: Sun, pub x: f32 }\n#[repr(C)] pub struct Sun { pub y: f32 }',
      parameter: `${UNIFORM} data: &Data`,
      value: 'data.sun.y + data.x',
      fact: 'Data::x is at offset 4, but the struct before it counts as padded up to offset 16',
      hint: 'put `#[repr(C, align(16))]` on `Sun`, or make `data` a storage_buffer',
      edits: { '(C)] pub struct Sun': '(C, align(16))] pub struct Sun' },
    },
    {
      what: 'a slice of Vec3',
      types: 'pub struct Unused;',
      parameter: `${STORAGE} data: &[Vec3]`,
      value: 'data[1].y',
      fact: '`data` has elements 12 bytes apart',
      hint: 'change the elements in it to Vec3A',
      edits: { Vec3: 'Vec3A' },
    },
    {
      what: 'a vector that only wgpu finds misaligned',
      types: 'pub struct Data { pub x: f32, pub size: UVec2 }',
      parameter: `${UNIFORM} data: &Data`,
      value: 'data.x + data.size.x as f32',
      fact: "breaks wgpu's layout rules",
      hint: 'put a field of 4 bytes of padding before it',
      edits: { 'pub size': 'pub padding: u32, pub size' },
    },
  ])('$what gets a remedy that loads everywhere', async (it) => {
    const source = `#[repr(C)] ${it.types}
#[spirv(fragment)]\npub fn shade(${it.parameter}, out: &mut Vec4) { out.x = ${it.value}; }`;
    write(source);
    const { message, hint } = await refused(EVERYWHERE, 'buffer-layout', 'data: &');
    expect([message, hint]).toEqual([expect.stringContaining(it.fact), it.hint]);
    write(Object.entries(it.edits).reduce((text, edit) => text.replace(...edit), source));
    await builds(...EVERYWHERE);
  });

  test('for WGSL, a remedy by alignment also asks for the gap to be filled', async () => {
    const source = `#[repr(C)] pub struct Data { pub sun: Sun, pub x: f32 }
#[repr(C)] pub struct Sun { pub y: f32 }
#[spirv(fragment)]\npub fn shade(${UNIFORM} data: &Data, out: &mut Vec4) { out.x = data.sun.y + data.x; }`;
    const flags = ['--target', 'naga-wgsl', '--validate', 'layout'];
    write(source);
    const { hint } = await refused(flags, 'buffer-layout', 'data: &');
    expect(hint).toMatch(/align\(16\)[^]*fill those with fields/);
    const aligned = source.replace('(C)] pub struct Sun', '(C, align(16))] pub struct Sun');
    write(aligned.replace('pub y: f32', 'pub y: f32, pub a: f32, pub b: f32, pub c: f32'));
    await builds(...flags);
  });

  test('editors get the error at the parameter, and doctor reports it too', async () => {
    write(FILTER);
    const { status, stdout } = await box.run(['editor-check', 'sky', '--', 'true']);
    const placed = stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .map((it) => (it.reason ? it.message : it))
      .filter((it) => it?.spans.length > 0);
    expect([status, placed.length]).toEqual([1, 1]);
    const [{ file_name, line_start, column_start, column_end }] = placed[0].spans;
    expect(`${file_name}:${line_start}:${column_start}`).toBe(box.path(placeOf('filter: &')));
    expect(column_end - column_start).toBe('filter'.length);
    expect(placed[0].message).toMatch(/Filter::weights.*\nhint: make it a Vec4/);
    expect((await findingOf(box, ['sky'], 'buffer-layout')).status).toBe('error');
  });

  test('what else spirv-val refuses is traced to the call, in the module of its entry point', async () => {
    const source = `#[spirv(compute(threads(1)))]
pub fn allowed() { workgroup_memory_barrier_with_group_sync(); }
#[spirv(fragment)]
pub fn shade(out: &mut Vec4) { workgroup_memory_barrier_with_group_sync(); *out = Vec4::ONE; }`;
    write(source);
    const call = 'workgroup_memory_barrier_with_group_sync(); *out';
    for (const args of [[], ['--multimodule']]) {
      const { message } = await refused(args, 'invalid-spirv', call);
      expect(message).toMatch(
        /this calls `workgroup_memory_barrier_with_group_sync`.*\n.*Fragment/,
      );
    }
    write(source.replace(call, '*out'));
    await builds();
  });

  test('the NaN in signum is traced to the call for WGSL and for wgpu, and the old outputs stay', async (context) => {
    requirePrograms(context, 'cc');
    write(SIGN);
    await builds();
    const before = snapshot(box.path('out'));
    write(`\n${SIGN.replace('10.0', '20.0')}`);
    for (const args of [WGSL, ['--validate', 'wgpu']]) {
      const { message, hint } = await refused(args, 'float-constant', 'signum()');
      expect(message).toContain('this calls `f32::signum`, which uses the constant NaN');
      expect(hint).toBe('write `1.0f32.copysign(x)` in place of `x.signum()`');
    }
    expect(snapshot(box.path('out'))).toEqual(before);
    expect((await findingOf(box, ['sky'], 'float-constant')).status).toBe('error');

    write(SIGN.replace('x.signum()', '1.0f32.copysign(x)'));
    await builds(...WGSL, ...EVERYWHERE);
    await builds(...EVERYWHERE);
    expect(await runOnMesa(LANES)).toEqual(LANES.map((it) => (it < 10 ? 0 : 2)));
  });

  test("constants are found behind glam's functions and in another crate of the user's", async () => {
    const common = (far: string) => `#![no_std]
pub fn nearest(x: f32) -> f32 { if x > 0.0 { x } else { ${far} } }`;
    const shader = (direction: string, finite: string) => `#[spirv(fragment)]
pub fn shade(v: Vec3, out: &mut Vec4) {
    let direction = ${direction};
    *out = direction.extend(common::nearest(v.x) + (${finite}) as u32 as f32);
}`;
    box.write({ 'sky/common/src/lib.rs': common('f32::INFINITY') });
    write(shader('v.normalize_or_zero().signum()', 'v.y.is_finite()'));
    const { message, hint } = await refused(WGSL, 'float-constant', 'normalize_or_zero');
    expect(message).toContain('`Vec3::normalize_or_zero`, which uses the constant infinity');
    expect(message).toContain(`also at ${placeOf('signum()')}, in \`Vec3::signum\``);
    expect(message).toContain(`also at ${placeOf('f32::INFINITY', 'sky/common/src/lib.rs')}`);
    expect(hint.split(';\n')).toEqual([
      'in place of `normalize_or_zero`, call `v.normalize()` only if `v.length_squared() > 0.0`',
      'write `Vec3::ONE.copysign(v)` in place of `v.signum()`',
      'write `x.abs() < 1e38` in place of `x.is_finite()`',
      'write 1e38 or -1e38 in its place',
    ]);

    const normal = 'if v.length_squared() > 0.0 { v.normalize() } else { Vec3::ZERO }';
    write(shader(`Vec3::ONE.copysign(${normal})`, 'v.y.abs() < 1e38'));
    box.write({ 'sky/common/src/lib.rs': common('f32::MAX') });
    const tooLarge = await diagnosed(box, [...BUILD, ...WGSL, ...EVERYWHERE], 'float-constant');
    expect(tooLarge.message).toContain(placeOf('f32::MAX', 'sky/common/src/lib.rs'));
    box.write({ 'sky/common/src/lib.rs': common('1e38') });
    await builds(...WGSL, ...EVERYWHERE);
  });

  test('a barrier after a bounds check is refused for the browser, and both remedies work', async (context) => {
    requirePrograms(context, 'cc');
    write(REVERSE);
    await builds(...WGSL);
    const barrier = 'workgroup_memory_barrier_with_group_sync(); // second';
    for (const target of [WGSL, []]) {
      const args = [...target, '--validate', 'browser'];
      const { message, hint } = await refused(args, 'non-uniform-control-flow', barrier);
      expect(message).toContain(`bounds check or other panic at ${placeOf('values[lane];')}`);
      expect(hint).toMatch(/`index_unchecked`[^]*`--panic unreachable`/);
    }
    await builds(...WGSL, ...EVERYWHERE, '--panic', 'unreachable');

    const unchecked = 'unsafe { *tile.index_unchecked_mut(lane) = *values.index_unchecked(lane) }';
    write(REVERSE.replace('tile[lane] = values[lane]', unchecked));
    await builds(...WGSL, ...EVERYWHERE);
    await builds();
    expect(await runOnMesa(LANES)).toEqual(LANES.toReversed());
  });

  test('a combined sampler is refused for wgpu, and a sample under a condition for the browser', async () => {
    const shader = (parameters: string, sample: string) => `#[spirv(fragment)]
pub fn shade(uv: Vec2, ${TEXTURE} ${parameters}, out: &mut Vec4) {
    if uv.x > 0.5 { *out = image.${sample}; }
}`;
    const image = 'Image!(2D, type=f32, sampled)';
    write(shader(`image: &SampledImage<${image}>`, 'sample(uv)'));
    const combined = await refused(EVERYWHERE, 'naga-refused', 'sample(uv)');
    expect(combined.hint).toContain('an Image and a Sampler');
    const apart = `image: &${image}, ${TEXTURE.replace('0)', '1)')} sampler: &Sampler`;
    write(shader(apart, 'sample(*sampler, uv)'));
    const { hint } = await refused(EVERYWHERE, 'non-uniform-control-flow', 'sample(*');
    expect(hint).toContain('`sample_by_lod`');
    write(shader(apart, 'sample_by_lod(*sampler, uv, 0.0)'));
    await builds(...EVERYWHERE);
  });

  test('what else naga refuses is traced to its call, or to a capability', async () => {
    const shader = (value: string) => `#[spirv(compute(threads(64)))]
pub fn run(${STORAGE} out: &mut u32) {
    *out = ${value};
}`;
    const args = (capability: string) => ['--validate', 'wgpu', '--capabilities', capability];
    write(shader('subgroup_ballot_bit_count(subgroup_ballot(*out > 0))'));
    const ballot = args('GroupNonUniformBallot');
    const { message } = await refused(ballot, 'naga-refused', 'subgroup_ballot_bit_count');
    expect(message).toMatch(/calls `subgroup_ballot_bit_count`.*\n.*naga \S+ says: unsupported/);

    write(shader('subgroup_ballot(*out > 0).x.count_ones()'));
    const quad = args('GroupNonUniformBallot,GroupNonUniformQuad');
    const { hint } = await diagnosed(box, [...BUILD, ...quad], 'naga-refused');
    expect(hint).toMatch(/^take GroupNonUniformQuad out of the capabilities/);
    await builds(...ballot);
  });

  async function panicIsExplained(args: string[], options?: RunOptions) {
    write(MEAN);
    const error = await refused(args, 'naga-panicked', 'subgroup_f_add(sum)', options);
    expect(error.message).toMatch(/`subgroup_f_add`.*out of a loop\n.*naga 30\S* has a bug/);
    expect(error.stderr).not.toMatch(/plain-build|bug report|rustc/);
    expect(readdirSync(box.path('sky')).filter((it) => it.startsWith('rustc-ice'))).toEqual([]);
    expect(error.hint).toMatch(/a division that now follows the call, or `\.min\(1e38\)`/);
    for (const fixed of ['(sum / 256.0)', '(sum.min(1e38)) / 256.0']) {
      write(MEAN.replace('(sum) / 256.0', fixed));
      await box.json([...BUILD, ...args], options);
    }
  }

  test("a panic of the backend's naga is reported as that, and leaves no file", () =>
    panicIsExplained([...WGSL, ...SUBGROUPS]));

  test("a panic of the project's naga is reported in the same way", async (context) => {
    onlyInLongRun(context);
    const host = box.write(emptyCrate('host', '0.1.0', '[dependencies]\nwgpu = "30"'), 'host');
    box.cargo(host, 'generate-lockfile');
    const args = ['--validate', 'wgpu', ...SUBGROUPS];
    await panicIsExplained(args, { env: { CARGO_MANIFEST_DIR: host } });
    write(MEAN);
    await builds(...args);
  });

  test('the remedy for a missing Dawn installs it', async (context) => {
    onlyInLongRun(context);
    write(FILTER.replace('uniform', 'storage_buffer'));
    const PATH = box.env.PATH.split(delimiter)
      .filter((bin) => !existsSync(join(bin, '../lib/node_modules/webgpu')))
      .join(delimiter);
    const npm = Object.entries(process.env).filter(([name]) => /^(npm_config_|HOME$)/i.test(name));
    const env = { ...Object.fromEntries(npm), PATH, npm_config_prefix: box.path('npm') };
    const args = [...BUILD, ...WGSL, '--validate', 'browser'];
    const { hint } = await diagnosed(box, args, 'dawn-missing', { env });
    await follow(box, hint, { env });
    await box.json(args, { env });
  });

  test.for([
    'examples/hello',
    ...['compute', 'graphics'].map((it) => `src/template/projects/${it}/shader`),
  ])('the shader of %s passes both checks', async (folder) => {
    const source = readFileSync(join(ROOT, folder, 'src/lib.rs'), 'utf8');
    box.write({ 'sky/src/lib.rs': source });
    expect((await builds(...EVERYWHERE)).entryPoints).not.toEqual([]);
  });
});

describeRelease(ALPHA, (release) => {
  test('a layout error names the field', async ({ onTestFinished }) => {
    const box = await adoptedSandbox(release);
    onTestFinished(() => box.dispose());
    const source = FILTER.replace('&mut Vec4', '&mut f32').replace('Vec4::splat', '');
    const args = ['build', ...bareCrate(box, release, 'sky', source)];
    const { message } = await diagnosed(box, args, 'buffer-layout');
    expect(message).toMatch(
      /`filter`.*\n --> sky.src.lib\.rs:6:81\n += Filter::weights is at offset 4/,
    );
  });
});
