// Compares what a build reports about the real backend's modules with what spirv-cross finds in them.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  CURRENT,
  EVERY_STAGE_FLAGS,
  TARGET,
  adoptedSandbox,
  describeRelease,
} from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { type Sandbox, snapshot } from '../support/sandbox';
import { outlineOfEntry, reflectWithSpirvCross } from '../support/spirv-cross';

/** This shader uses only what WGSL can express. */
const RESOURCES = `#![no_std]
use spirv_std::{Image, Sampler, glam::*, spirv};
#[spirv(compute(threads(8, 4)))]
pub fn blur3x3(
    #[spirv(global_invocation_id)] id: UVec3,
    #[spirv(storage_buffer, descriptor_set = 2, binding = 10)] modes: &[u32],
    #[spirv(storage_buffer, descriptor_set = 2, binding = 9)] sums: &mut [f32],
    #[spirv(descriptor_set = 1, binding = 0)] canvas: &Image!(2D, format = rgba32f, sampled = false),
) {
    match modes[0] {
        1 => sums[0] += 1.0,
        7 => unsafe { canvas.write(id.xy(), Vec4::ONE) },
        _ => {}
    }
}
#[spirv(fragment)]
pub fn paint(
    place: Vec2,
    #[spirv(uniform, descriptor_set = 0, binding = 2)] tint: &Vec4,
    #[spirv(descriptor_set = 0, binding = 0)] image: &Image!(2D, type = f32, sampled),
    #[spirv(descriptor_set = 0, binding = 1)] sampler: &Sampler,
    #[spirv(push_constant)] gain: &f32,
    out: &mut Vec4,
) {
    *out = image.sample(*sampler, place) * *tint * *gain;
}
#[spirv(vertex)]
pub fn place(at: Vec4, #[spirv(position)] out: &mut Vec4) { *out = at; }`;

const reflected = ({ entryPoints }) => entryPoints.map(outlineOfEntry);

describeRelease(CURRENT, () => {
  let box: Sandbox;
  const args = ['build', 'hello', '-o', 'out'];
  const build = (source: string, ...flags: string[]) => {
    box.write({ 'hello/src/lib.rs': source });
    return box.json([...args, ...flags]);
  };
  const bySpirvCross = () => reflectWithSpirvCross(readFileSync(box.path('out/hello.spv')));

  beforeAll(async () => {
    box = await adoptedSandbox();
  });
  afterAll(() => box?.dispose());

  test('shaders of every stage are reflected as spirv-cross does, into Rust that compiles', async () => {
    const source = readFileSync(join(import.meta.dirname, 'every-stage.rs'), 'utf8');
    const ours = reflected(await build(source, ...EVERY_STAGE_FLAGS, '--bindings', 'stages.rs'));
    expect(ours).toEqual(bySpirvCross());
    expect(new Set(ours.map(({ stage }) => stage)).size).toBe(14);
    const rustc = programOf(machineRust.sysroot, 'rustc');
    await box.program(rustc, ['stages.rs', '--crate-type=lib', '--emit=metadata', '-Dwarnings']);
  });

  test('the table, the Rust constants and WGSL say what spirv-cross says', async () => {
    const ours = reflected(await build(RESOURCES, '--bindings', 'shader.rs'));
    expect(ours).toEqual(bySpirvCross());
    const kilobytes = (readFileSync(box.path('out/hello.spv')).length / 1000).toFixed(1);
    expect((await box.run(args)).stdout).toBe(`\
entry point  stage          bindings             file               size
blur3x3      compute 8x4x1  1:0 storage_image    out/hello.spv      ${kilobytes} kB
                            2:9 storage_buffer
                            2:10 storage_buffer
paint        fragment       0:0 sampled_image    out/hello.spv
                            0:1 sampler
                            0:2 uniform_buffer
place        vertex         -                    out/hello.spv
(manifest)                                       out/manifest.json
`);
    box.write({
      'main.rs': `mod shader; use shader::blur3x3::*;
          fn main() { print!("{:?} {:?} {:?}", STAGE, WORKGROUP_SIZE, BINDINGS[2]); }`,
    });
    await box.program(programOf(machineRust.sysroot, 'rustc'), ['main.rs']);
    expect(await box.program(box.path('main'), [])).toBe(
      'Compute [8, 4, 1] Binding { set: 2, binding: 10, kind: StorageBuffer }',
    );
    expect(reflected(await build(RESOURCES, '--target', 'naga-wgsl'))).toEqual(ours);
  });

  test("a module that is cut or altered in cargo's folder is compiled again", async () => {
    const sound = await build(RESOURCES);
    const result = box.path('hello/target/rgpu', TARGET, 'release/hello.spv.json');
    const { module } = JSON.parse(readFileSync(result, 'utf8'));
    const [bytes, before] = [readFileSync(module), snapshot(box.path('out'))];
    const place = bytes.indexOf('paint') - 4;
    for (const damaged of [bytes.subarray(0, -4), Buffer.from(bytes).fill(255, place, place + 4)]) {
      writeFileSync(module, damaged);
      expect(reflected(await box.json(args))).toEqual(reflected(sound));
    }
    expect(snapshot(box.path('out'))).toEqual(before);
  });
}, ['spirv-cross']);
