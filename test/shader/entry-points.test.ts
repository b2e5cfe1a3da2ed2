import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pairWithWgsl, spirvEntryPoints, wgslEntryPoints } from '../../src/shader/entry-points';

const words = (...values: number[]) => Buffer.from(new Uint32Array(values).buffer);
const HEADER = words(0x07230203, 0x10300, 0, 9, 0);
/** OpEntryPoint GLCompute %1 "main" %2 */
const ENTRY = Buffer.concat([words(0x6000f, 5, 1), Buffer.from('main\0\0\0\0'), words(2)]);

test('a SPIR-V module is read only when all its instructions are whole', () => {
  const module = Buffer.concat([HEADER, ENTRY]);
  expect(spirvEntryPoints(module)).toEqual([{ name: 'main', stage: 'compute' }]);
  for (let length = 0; length < module.length; length++)
    expect(spirvEntryPoints(module.subarray(0, length))).toEqual(length === 20 ? [] : null);
  const [noLength, noOperands, endlessName] = [[15], [0x1000f], [0x4000f, 5, 1, 0x61616161]];
  for (const flawed of [noLength, noOperands, endlessName])
    expect(spirvEntryPoints(Buffer.concat([HEADER, words(...flawed)]))).toBeNull();
});

test('no change of a byte makes the SPIR-V reader throw', () => {
  const module = Buffer.concat([HEADER, ENTRY, ENTRY]);
  fc.assert(
    fc.property(fc.nat(module.length - 1), fc.nat(255), (place, byte) => {
      const changed = Buffer.from(module).fill(byte, place, place + 1);
      expect(spirvEntryPoints(changed)?.length ?? 0).toBeLessThanOrEqual(2);
    }),
    { numRuns: 2000 },
  );
});

test('WGSL is read past comments, helpers and other attributes', () => {
  const text = `// @vertex fn no() {}
    /* /* nested */ @vertex fn never() {} */
    fn helper(@builtin(vertex_index) vertex: u32) {}
    @compute @workgroup_size(8, 1, 1) fn größe() { if true {} }
    @mesh(out) @workgroup_size(1) fn net() {} // the end`;
  expect(wgslEntryPoints(text)).toEqual([
    { name: 'größe', stage: 'compute' },
    { name: 'net', stage: 'mesh' },
  ]);
  expect(['@vertex fn cut() {', '@vertex fn'].map(wgslEntryPoints)).toEqual([null, null]);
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
