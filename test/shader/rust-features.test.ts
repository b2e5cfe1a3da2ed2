import { expect, test } from 'vitest';
import { minorOf } from '../../src/model/compiler';
import { allRustflags, cargoVariables } from '../../src/shader/compile/flags';
import { DEFAULT_SETTINGS } from '../../src/model/shader-settings';
import { cargoTargetArguments, targetArgument, targetSpec } from '../../src/toolchain/target';

const TARGET = 'spirv-unknown-vulkan1.2';
const specFor = (minor: number) => JSON.parse(targetSpec(TARGET, minor));
const flagsFor = (minor: number) => allRustflags(minor, DEFAULT_SETTINGS, {});

test('the target is a bare name before 1.76 and a file from then on', () => {
  expect([targetSpec(TARGET, 75), targetArgument(TARGET, 75, 'specs')]).toEqual([null, TARGET]);
  expect(targetArgument(TARGET, 76, 'specs')).toMatch(/^specs.spirv-unknown-vulkan1\.2\.json$/);
  expect(specFor(76)).toMatchObject({ arch: 'spirv', env: 'vulkan1.2', 'llvm-target': TARGET });
});

test.each([
  [85, { os: ['unknown', undefined], 'crt-static-respected': [undefined, true] }],
  [93, { 'target-pointer-width': ['32', 32] }],
  [97, { 'allows-weak-linkage': [false, undefined] }],
  [
    99,
    {
      'data-layout': [
        'e-m:e-p:32:32:32-i64:64-n8:16:32:64',
        'e-m:e-p:32:32:32-i64:64-i128:128-n8:16:32:64',
      ],
    },
  ],
])('at 1.%i exactly these keys of the spec change', (minor, changes) => {
  const [before, after] = [specFor(minor - 1), specFor(minor)];
  const changed = Object.keys({ ...before, ...after }).filter(
    (key) => JSON.stringify(before[key]) !== JSON.stringify(after[key]),
  );
  expect(Object.fromEntries(changed.map((key) => [key, [before[key], after[key]]]))).toEqual(
    changes,
  );
});

test('cargo gets -Zjson-target-spec from 1.94', () => {
  expect(cargoTargetArguments('spec', 93)).toEqual(['--target', 'spec']);
  expect(cargoTargetArguments('spec', 94)).toEqual(['-Zjson-target-spec', '--target', 'spec']);
});

test.each([
  [59, '-Csymbol-mangling-version=v0'],
  [66, '-Zcrate-attr=register_tool(rust_gpu)'],
  [71, '-Zinline-mir=off'],
  [76, '-Zmir-enable-passes=-GVN'],
  [76, '-Zcross-crate-inline-threshold=never'],
])('1.%i is the first to get %s', (minor, flag) => {
  expect([minor - 1, minor].map((it) => flagsFor(it).includes(flag))).toEqual([false, true]);
});

test("0.8.0's compiler gets none of the flags that came with 0.9.0's", () => {
  const [before, after] = [
    'rustc 1.70.0-nightly (84dd17b56 2023-04-14)',
    'rustc 1.71.0-nightly (1a5f8bce7 2023-05-26)',
  ].map((version) => flagsFor(minorOf({ version })));
  expect(after.filter((flag) => !before.includes(flag))).toEqual([
    '-Coverflow-checks=off',
    '-Cdebug-assertions=off',
    '-Zinline-mir=off',
  ]);
});

test.each([58, 71, 96, 99])('1.%i compiles each crate as one unit', (minor) => {
  expect(flagsFor(minor)).toContain('-Ccodegen-units=1');
});

test('metadata is kept out of rlibs from 1.96 to 1.98', () => {
  const values = [95, 96, 98, 99].map(
    (it) => cargoVariables(it, [], 'target', {}).CARGO_UNSTABLE_NO_EMBED_METADATA,
  );
  expect(values).toEqual([undefined, 'true', 'true', undefined]);
});

test('the guard against vanishing entry points ends where the backend takes over', () => {
  expect(
    [97, 98].map((it) => flagsFor(it).includes('-Zcross-crate-inline-threshold=never')),
  ).toEqual([true, false]);
});

test('a compiler newer than those that were tested gets no optional unstable variable', () => {
  const names = Object.keys(cargoVariables(100, [], 'target', {}));
  expect(names.filter((name) => name.includes('UNSTABLE'))).toEqual([]);
});
