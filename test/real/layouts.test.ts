// What a build reports about the data that a shader shares with its host, in JSON and in the Rust
// bindings, on the real backend.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CURRENT, adoptedSandbox, describeRelease } from '../support/real';
import { machineRust, programOf } from '../support/rust';
import type { Sandbox } from '../support/sandbox';
import { dataBySpirvCross, skeletonOf } from '../support/spirv-cross';

const SHADER = readFileSync(join(import.meta.dirname, 'shared-data.rs'), 'utf8');

/** These have the layouts of the shader's structs, without glam. */
const HOST_TYPES = `
  #[repr(C)] pub struct Extent { pub width: u32, pub height: u32 }
  #[repr(C)] pub struct Span { pub first: u32, pub last: u32 }
  #[repr(C)] pub struct Light { pub colour: [f32; 4], pub r#type: u32, pub _padding: [u32; 3] }
  #[repr(C, align(16))]
  pub struct Scene { pub view: [[f32; 4]; 4], pub lights: [Light; 2], pub extent: Extent }
  #[repr(C, packed)] pub struct Pair(pub u32, pub u32, pub f32);`;
const ASSERTIONS = [
  'Extent, host::Extent',
  'Span, host::Span',
  'Light, host::Light',
  'scene::Scene, host::Scene',
  'Pair<u32>, host::Pair',
];

const withoutFiles = ({ entryPoints }) =>
  entryPoints.map((it) => ({ ...it, path: null, wgslPath: null, wgslName: null }));

describeRelease(CURRENT, () => {
  let box: Sandbox;
  let built;
  const build = (...flags: string[]) => box.json(['build', 'hello', ...flags]);

  /** Compiles `source` as a program that allows no warning. `flags` go to rustc. */
  function compile(source: string, ...flags: string[]) {
    box.write({ 'main.rs': `#![deny(warnings)]\n#![forbid(unsafe_code)]\n${source}` });
    return box.program(programOf(machineRust.sysroot, 'rustc'), ['main.rs', ...flags]);
  }

  beforeAll(async () => {
    box = await adoptedSandbox();
    box.write({ 'hello/src/lib.rs': SHADER });
    built = await build('-o', 'out', '--bindings', 'bindings.rs');
  });
  afterAll(() => box?.dispose());

  test('layouts, vertex inputs and specialisation constants are those that spirv-cross finds', () => {
    const module = readFileSync(box.path('out/hello.spv'));
    expect(built.entryPoints).toHaveLength(3);
    for (const {
      name,
      bindings,
      pushConstants,
      vertexInputs,
      specConstants,
    } of built.entryPoints) {
      const buffers = bindings.flatMap(({ set, binding, readOnly, layout }) =>
        layout ? { set, binding, readOnly, layout: skeletonOf(layout) } : [],
      );
      const theirs = dataBySpirvCross(module, name);
      expect(buffers, name).toEqual(theirs.buffers);
      expect(pushConstants && skeletonOf(pushConstants), name).toEqual(theirs.pushConstants);
      expect(vertexInputs, name).toMatchObject(theirs.vertexInputs);
      // spirv-cross lists the constants of the whole module.
      expect(specConstants.map((it) => [it.id, it.default])).toEqual(
        name === 'count' ? theirs.specConstants : [],
      );
    }
  });

  test("all has Rust's names, even a struct that the linker merged with another", () => {
    const [count, paint, place] = built.entryPoints;
    const fieldsOf = ({ fields }) => fields.map((it) => `${it.name} ${it.offset} ${it.size}`);
    const [sums, spans, scene] = count.bindings;
    expect(count.bindings.map(({ name }) => name)).toEqual(['sums', 'spans', 'scene']);
    expect(sums.layout).toMatchObject({ name: '[u32]', size: 0, stride: 4, length: null });
    expect(spans.layout.element).toMatchObject({ name: 'Span', size: 8 });
    expect(fieldsOf(spans.layout.element)).toEqual(['first 0 4', 'last 4 4']);
    expect(fieldsOf(place.bindings[0].layout)).toEqual(['width 0 4', 'height 4 4']);
    expect(scene.layout).toMatchObject({ name: 'scene::Scene', size: 144 });
    expect(fieldsOf(scene.layout)).toEqual(['view 0 64', 'lights 64 64', 'extent 128 8']);
    expect(fieldsOf(scene.layout.fields[1].element)).toEqual(['colour 0 16', 'type 16 4']);
    expect(count).toMatchObject({
      capabilities: ['Shader', 'VulkanMemoryModel'],
      extensions: [],
      pushConstants: { name: 'Pair<u32>', size: 12 },
      specConstants: [{ id: 4, default: 9, name: 'step' }],
    });
    expect(place.vertexInputs).toEqual([
      { name: 'position', location: 0, format: 'float32x3' },
      { name: 'joints', location: 2, format: 'uint32x4' },
      { name: 'shift', location: 7, format: 'sint32x2' },
      { name: 'weight', location: 8, format: 'float32' },
    ]);
    expect(paint.bindings).toMatchObject([
      { name: 'layers', layout: null, image: { dimension: '2d', arrayed: true } },
      { name: 'sampler', layout: null, image: null },
    ]);
  });

  test('the report is the same without a compile, with --multimodule, and for WGSL', async () => {
    const expected = withoutFiles(built);
    expect(withoutFiles(await build('-o', 'out'))).toEqual(expected);
    expect(withoutFiles(await build('-o', 'split', '--multimodule'))).toEqual(expected);
    const ofWgsl = withoutFiles(await build('-o', 'web', '--target', 'naga-wgsl'));
    const needs = {
      capabilities: expect.arrayContaining(['Shader']),
      extensions: expect.anything(),
    };
    expect(ofWgsl).toEqual(expected.map((it) => ({ ...it, ...needs })));
  });

  test('a layout for WGSL lacks the padding that naga leaves out', async () => {
    box.write({
      'hello/src/lib.rs': `#![no_std]
        use spirv_std::{glam::Vec3A, spirv};
        #[repr(C)] pub struct Ray { pub length: f32, pub origin: Vec3A }
        #[spirv(compute(threads(1)))]
        pub fn cast(#[spirv(storage_buffer, descriptor_set = 0, binding = 0)] rays: &mut [Ray]) {
          rays[0].length = rays[1].origin.y;
        }`,
    });
    const [{ bindings, wgslPath }] = (await build('-o', 'web', '--target', 'naga-wgsl'))
      .entryPoints;
    const { stride, element } = bindings[0].layout;
    const { WgslReflect } = await import('wgsl_reflect/wgsl_reflect.module.js');
    const [{ members }] = new WgslReflect(readFileSync(wgslPath, 'utf8')).storage;
    const offsetsOf = (fields) => fields.map(({ offset }) => offset);
    expect([stride, offsetsOf(element.fields)]).toEqual([20, [0, 4]]);
    expect([members[0].stride, offsetsOf(members[0].format.members)]).toEqual([20, [0, 4]]);
  });

  test('an entry point that a dependency declares has names too', async () => {
    const manifest = readFileSync(box.path('hello/Cargo.toml'), 'utf8');
    box.write({
      'hello/parts/Cargo.toml': `[package]\nname = "parts"\nversion = "0.1.0"\nedition = "2021"
        [dependencies]\nspirv-std = "=${CURRENT.version}"`,
      'hello/parts/src/lib.rs': SHADER,
      'hello/Cargo.toml': `${manifest}\n[dependencies.parts]\npath = "parts"\n`,
      'hello/src/lib.rs': '#![no_std]\npub use parts::*;',
    });
    const [{ bindings }] = (await build('-o', 'parts-out')).entryPoints;
    expect(bindings[2]).toMatchObject({ name: 'scene', layout: { name: 'scene::Scene' } });
  });

  test('the bindings hold what the report says', async () => {
    await compile(`mod bindings; use bindings::{count, paint, place};
      fn main() {
        let scene = count::resources::SCENE;
        let lights = scene.layout.unwrap().fields[1];
        println!("{} {} {} {}", scene.set, scene.binding, scene.read_only, count::RESOURCES.len());
        println!("{} {} {:?}", lights.name, lights.offset, lights.layout.stride);
        println!("{}", lights.layout.element.unwrap().name);
        println!("{} {:?}", count::PUSH_CONSTANTS.unwrap().size, place::PUSH_CONSTANTS);
        println!("{:?} {:?}", count::CAPABILITIES, count::EXTENSIONS);
        println!("{:?}", count::SPEC_CONSTANTS);
        println!("{:?} {}", place::vertex_inputs::SHIFT, place::VERTEX_INPUTS[0].format as i32);
        println!("{:?}", paint::resources::LAYERS.image.unwrap().dimension);
      }`);
    expect(await box.program(box.path('main'), [])).toBe(`\
1 0 true 3
lights 64 Some(32)
scene::Light
12 None
["Shader", "VulkanMemoryModel"] []
[SpecConstant { name: "step", id: 4, default: 9 }]
VertexInput { name: "shift", location: 7, format: Sint32x2 } 106
D2
`);
  });

  test('rustfmt leaves the bindings as they are', async () => {
    const rustfmt = programOf(machineRust.sysroot, 'rustfmt');
    expect(await box.program(rustfmt, ['--check', '--edition=2024', 'bindings.rs'])).toBe('');
  });

  describe('assert_layout!', () => {
    const check = (types: string, start: string, macro: string, edition = '2024') =>
      compile(
        `${start}\n#[allow(dead_code)] mod host { ${types} }\nfn main() {}
        ${ASSERTIONS.map((it) => `${macro}!(${it});`).join('\n')}`,
        ...['--emit=metadata', '--edition', edition],
      );

    test.for([
      ['mod a { include!("bindings.rs"); } mod bindings;', 'a::assert_layout', '2024'],
      ['include!("bindings.rs");', 'assert_layout', '2021'],
      ['mod core {} mod bindings; use bindings::*;', 'assert_layout', '2018'],
      ['#[macro_use] mod b { include!("bindings.rs"); }', 'assert_layout', '2021'],
      ['#[macro_use] mod bindings;', 'assert_layout', '2015'],
    ])('accepts types of the same layout after `%s`', async ([start, macro, edition]) => {
      await expect(check(HOST_TYPES, start, macro, edition)).resolves.toBe('');
    });

    test.for([
      ['first: u32, pub last: u32', 'last: u32, pub first: u32', '`Span::last` is at offset 4'],
      ['last: u32', 'last: u16', '`Span::last` has 4 bytes'],
      ['last: u32', 'last: u32, pub more: u32', '`Span` has 8 bytes'],
      [', pub _padding: [u32; 3]', '', '`scene::Light` has 32 bytes'],
      ['width: u32', 'width: u64', '`scene::Scene::extent.height` is at offset 132'],
      ['pub f32)', 'pub f32, pub u8)', '`Pair<u32>` has 12 bytes'],
    ])('refuses `%s` changed to `%s`', async ([from, to, message]) => {
      const changed = HOST_TYPES.replace(from, to);
      await expect(
        check(changed, 'mod b { include!("bindings.rs"); }', 'b::assert_layout'),
      ).rejects.toThrow(`${message} in the shader, but not in \`host::`);
    });

    test("lists the shader's structs when it is given another", async () => {
      await expect(
        compile('#[macro_use] mod bindings; assert_layout!(Spam, u32); fn main() {}'),
      ).rejects.toThrow(/the shader uses are: .*Span, scene::Light/);
    });
  });
}, ['spirv-cross']);
