// test/real/reflect.test.ts has the modules of the real backend.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { reflectSpirv } from '../../src/spirv/reflect';
import { reflectWgsl } from '../../src/spirv/wgsl';
import { pairWithWgsl } from '../../src/spirv/wgsl-names';
import { requirePrograms } from '../support/programs';
import { outlineOfEntry, reflectWithSpirvCross } from '../support/spirv-cross';

const SEED = 1;
const RESOURCES = readFileSync(join(import.meta.dirname, 'resources.spvasm'), 'utf8');

function assemble(context, source = RESOURCES, version = 'spv1.0') {
  requirePrograms(context, 'spirv-as');
  return execFileSync('spirv-as', ['--target-env', version, '-o', '-', '-'], { input: source });
}

describe('SPIR-V', () => {
  test('an entry point has the resources that it or its callees use, as spirv-cross finds', (context) => {
    requirePrograms(context, 'spirv-cross');
    const module = assemble(context);
    execFileSync('spirv-val', ['-'], { input: module });
    const [count, paint] = reflectSpirv(module).map(outlineOfEntry);
    expect([count, paint]).toEqual(reflectWithSpirvCross(module));
    expect(count).toEqual({
      name: 'count',
      stage: 'compute',
      workgroupSize: [8, 4, 2],
      bindings: [
        { set: 0, binding: 2, kind: 'storage_buffer' },
        { set: 0, binding: 10, kind: 'uniform_buffer' },
      ],
    });
    expect(new Set(paint.bindings.map(({ kind }) => kind)).size).toBe(8);
  });

  test('an image has its dimension and format, and an array of resources its length', (context) => {
    const [, { bindings, capabilities }] = reflectSpirv(assemble(context));
    expect(capabilities).toEqual(['ImageBuffer', 'InputAttachment', 'SampledBuffer', 'Shader']);
    const described = bindings.map(({ count, readOnly, image }) =>
      [count, readOnly ? 'read' : 'write', image?.dimension, image?.format].join(' ').trim(),
    );
    expect(described).toEqual([
      ...['1 read', '1 read', '8 read 2d', '1 write 2d rgba8', '1 read 2d', '1 read buffer'],
      ...['1 write buffer rgba8', '1 read subpass'],
    ]);
  });

  test('a workgroup size may be given by constants, or by the built-in', (context) => {
    const byIds = RESOURCES.replace(
      /Mode %count .*/,
      'ModeId %count LocalSizeId %eight %1 %1',
    ).replace('%Row =', '%1 = OpSpecConstant %u32 3\n$&');
    const byBuiltIn = RESOURCES.replace(
      'OpDecorate',
      'OpDecorate %1 BuiltIn WorkgroupSize\n$&',
    ).replace(
      '%Row =',
      '%2 = OpTypeVector %u32 3\n%1 = OpConstantComposite %2 %eight %eight %eight\n$&',
    );
    const sizesIn = (source: string) =>
      reflectSpirv(assemble(context, source, 'spv1.2')).map((it) => it.workgroupSize);
    expect(sizesIn(byIds)).toEqual([[8, 3, 3], null]);
    expect(sizesIn(byBuiltIn)).toEqual([[8, 8, 8], null]);
  });

  test('a module that is cut anywhere yields no entry point', (context) => {
    const module = assemble(context);
    for (let length = 0; length < module.length; length++)
      expect(reflectSpirv(module.subarray(0, length)) ?? [], `${length} bytes`).toEqual([]);
  });

  test.for([
    ['an array of itself', '%Images = OpTypeArray %Image', '%Images = OpTypeArray %Images'],
    ['a struct of itself', '%Numbers = OpTypeStruct %f32', '%Numbers = OpTypeStruct %Numbers'],
    ['a variable of no pointer type', 'OpVariable %toCanvas', 'OpVariable %f32'],
    ['a call to nothing', '%void %helper', '%void %zero'],
    ['a function inside another', 'OpFunctionEnd', ''],
  ])('%s is malformed', ([, from, to], context) => {
    expect(reflectSpirv(assemble(context, RESOURCES.replace(from, to)))).toBeNull();
  });

  test('no change of its words makes the reader throw or hang', (context) => {
    const words = new Uint32Array(new Uint8Array(assemble(context)).buffer);
    const change = fc.tuple(fc.nat(words.length - 1), fc.oneof(fc.nat(70), fc.integer()));
    const outcomes = fc
      .sample(fc.array(change, { minLength: 1, maxLength: 3 }), { seed: SEED, numRuns: 3000 })
      .map((changes) => {
        const changed = words.slice();
        for (const [place, word] of changes) changed[place] = word;
        return reflectSpirv(Buffer.from(changed.buffer)) === null;
      });
    expect(new Set(outcomes)).toEqual(new Set([true, false]));
  });
});

describe('WGSL', () => {
  const TEXT = `// @vertex fn no() {}
    /* /* nested */ @vertex fn never() {} */
    enable f16;
    struct Pair { limit: u32, other: u32 }
    const WIDTH: u32 = 8u;
    const ORIGIN: vec2<f32> = vec2<f32>(0.5f, -1e-5f);
    @group(0) @binding(3) var<uniform> limit: u32;
    @group(0) @binding(1) var<storage, read_write> choice: array<u32>;
    @group(2) @binding(0) var images: binding_array<texture_2d<f32>, 4>;
    @group(2) @binding(1) var canvas: texture_storage_2d<rgba8unorm,write>;
    @group(1) @binding(0) var near: sampler;
    var<private> pair: Pair;
    fn helper(@builtin(vertex_index) vertex: u32) { loop { continuing { break if limit > 1u; } } }
    @compute @workgroup_size(WIDTH, 2) fn größe(@builtin(local_invocation_index) at: u32) {
      switch choice[0] { default: { helper(0u); } }
    }
    @fragment fn paint() -> @location(0) vec4<f32> {
      textureStore(canvas, vec2(pair.limit), textureSample(images[0], near, ORIGIN));
    }
    @mesh(out) @workgroup_size(1) fn net() {} // the end`;

  test('is read past comments, helpers and other attributes', async () => {
    const bindings = (...rows) => rows.map(([set, binding, kind]) => ({ set, binding, kind }));
    expect((await reflectWgsl(TEXT)).map(outlineOfEntry)).toEqual([
      {
        name: 'größe',
        stage: 'compute',
        workgroupSize: [8, 2, 1],
        bindings: bindings([0, 1, 'storage_buffer'], [0, 3, 'uniform_buffer']),
      },
      {
        name: 'paint',
        stage: 'fragment',
        workgroupSize: null,
        bindings: bindings([1, 0, 'sampler'], [2, 0, 'sampled_image'], [2, 1, 'storage_image']),
      },
      { name: 'net', stage: 'mesh', workgroupSize: [1, 1, 1], bindings: [] },
    ]);
  });

  test('a function is visited once, however many ways lead to it', async () => {
    const calls = Array.from({ length: 200 }, (_, at) => `fn f${at + 1}() { f${at}(); f${at}(); }`);
    const text = `@group(0) @binding(0) var s: sampler; fn f0() { let a = s; } ${calls.join('')}
      @vertex fn main() { f200(); }`;
    expect((await reflectWgsl(text))[0].bindings).toHaveLength(1);
  });

  test('text that is cut short, or holds an unknown resource, is malformed', async () => {
    for (const text of ['@vertex fn cut() {', '@vertex fn', '} {', '@group(0) var a: Unknown;'])
      expect(await reflectWgsl(text), text).toBeNull();
  });

  test('no change of a sign makes the reader throw or hang', async () => {
    const change = fc.tuple(fc.nat(TEXT.length - 1), fc.constantFrom(...'{}()<>;@:,/* 0a'));
    const outcomes = new Set();
    for (const [at, sign] of fc.sample(change, { seed: SEED, numRuns: 400 }))
      outcomes.add((await reflectWgsl(TEXT.slice(0, at) + sign + TEXT.slice(at + 1))) === null);
    expect(outcomes).toEqual(new Set([true, false]));
  });
});

test('names find their WGSL by spelling, and by order where that fails', () => {
  const pair = (names: string[], wgsl: string[]) =>
    pairWithWgsl(
      names,
      wgsl.map((name) => ({ name, stage: 'vertex' })),
    )?.map(({ name }) => name);
  expect(pair(['a_1', 'aé', 'a', 'a'], ['a', 'a_1', 'a_u00e9_', 'a_1_'])).toEqual([
    'a_1_',
    'a_u00e9_',
    'a',
    'a_1',
  ]);
  expect(pair(['_naga', 'b'], ['b', 'gen__naga'])).toEqual(['gen__naga', 'b']);
  expect(pair(['a', 'b'], ['a'])).toBeUndefined();
});
