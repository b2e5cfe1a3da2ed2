// Each test writes a shader or a setting that the real backend refuses, does what the error says,
// and then builds.
import { readFileSync } from 'node:fs';
import { stripVTControlCharacters } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  CURRENT,
  RELEASES,
  adoptedSandbox,
  bareCrate,
  copyExample,
  describeRelease,
  onlyInLongRun,
  validEntryPoints,
} from '../support/real';
import { diagnosed, follow } from '../support/remedy';
import type { RunOptions, Sandbox } from '../support/sandbox';
import { emptyCrate, under } from '../support/stand-in';

const PRELUDE = `#![no_std]
#![cfg_attr(target_arch = "spirv", feature(asm_experimental_arch))]
#![allow(unused)]
use spirv_std::{arch::*, glam::*, memory::*, spirv};
`;
const BUFFER = '#[spirv(storage_buffer, descriptor_set = 0, binding = 0)]';
const PLAIN = '#[spirv(fragment)]\npub fn tint(out: &mut f32) { *out = 1.0; }\n';

const kernel = (body: string, type = 'u32', name = 'run') =>
  `#[spirv(compute(threads(1)))] pub fn ${name}(${BUFFER} values: &mut [${type}]) {\n${body}\n}\n`;

const HELPERS = `
fn one(n: u32) -> u32 { n + 1 }
fn two(n: u32) -> u32 { n + 2 }
fn apply(f: impl Fn(u32) -> u32, n: u32) -> u32 { f(n) }
fn head(all: &[u32]) -> u32 { all[0] }
fn head_of<const N: usize>(all: &[u32; N]) -> u32 { all[0] }
#[derive(Clone, Copy)] enum Shape { Circle(f32), Box(u32, Vec2) }
#[inline(never)] fn shape(n: u32) -> Option<Shape> {
  match n { 0 => None, 1 => Some(Shape::Circle(1.0)), _ => Some(Shape::Box(n, Vec2::ONE)) }
}
struct Flat { kind: u32, count: u32, size: Vec2 }
#[inline(never)] fn flat(n: u32) -> Flat { Flat { kind: n.min(2), count: n, size: Vec2::ONE } }
`;
const [A, B] = ['let a = values[1];', 'let b = values[2];'];

/** A line that does not compile, words of its remedy, and the line as that remedy has it. */
const CONSTRUCTS = [
  [
    'values[0] = values.iter().map(|x| x * 2).sum();',
    'for i in 0..values.len()',
    'let mut sum = 0; for i in 0..values.len() { sum += values[i] * 2; } values[0] = sum;',
  ],
  [
    'for x in &mut *values { *x += 1; }',
    'for i in 0..values.len()',
    'for i in 0..values.len() { values[i] += 1; }',
  ],
  [
    'for x in [values[1], 2] { values[0] += x; }',
    'for i in 0..values.len()',
    'let all = [values[1], 2]; for i in 0..all.len() { values[0] += all[i]; }',
  ],
  ['values.fill(7);', 'for i in 0..values.len()', 'for i in 0..values.len() { values[i] = 7; }'],
  [
    'if let Some(x) = values.get_mut(3) { *x += 1; }',
    'if i < values.len()',
    'let i = 3; if i < values.len() { values[i] += 1; }',
  ],
  [
    'values[0] = *values.last().unwrap();',
    'if i < values.len()',
    'let i = values.len() - 1; if i < values.len() { values[0] = values[i]; }',
  ],
  [
    'let it = if values[0] > 1 { Some(&values[1]) } else { None }; if let Some(x) = it { values[0] = *x; }',
    'a plain value or an index',
    'let it = if values[0] > 1 { Some(1) } else { None }; if let Some(i) = it { values[0] = values[i]; }',
  ],
  [
    'values[0] = values[1..3][1];',
    'values[start + i]',
    'let (start, i) = (1, 1); values[0] = values[start + i];',
  ],
  [
    'values.swap(0, 1);',
    '(values[i], values[j]) = (values[j], values[i])',
    'let (i, j) = (0, 1); (values[i], values[j]) = (values[j], values[i]);',
  ],
  ['values[0] = head(&[values[1], 2]);', 'const N: usize', 'values[0] = head_of(&[values[1], 2]);'],
  [
    'values[0] = match shape(values[1]) { Some(Shape::Box(n, size)) => n + size.x as u32, _ => 0 };',
    'kind: u32',
    'let it = flat(values[1]); values[0] = match it.kind { 2 => it.count + it.size.x as u32, _ => 0 };',
  ],
  [
    `${A} let f: fn(u32) -> u32 = if a > 0 { one } else { two }; values[0] = f(a);`,
    'each function by name',
    `${A} values[0] = if a > 0 { one(a) } else { two(a) };`,
  ],
  [
    `${A} let f: &dyn Fn(u32) -> u32 = if a > 0 { &one } else { &two }; values[0] = f(a);`,
    'impl Trait',
    `${A} values[0] = if a > 0 { apply(one, a) } else { apply(two, a) };`,
  ],
  [
    `${A} ${B} values[0] = a.saturating_sub(b);`,
    'a.max(b) - b',
    `${A} ${B} values[0] = a.max(b) - b;`,
  ],
  [
    `${A} ${B} values[0] = a.saturating_add(b);`,
    'a + b.min(u32::MAX - a)',
    `${A} ${B} values[0] = a + b.min(u32::MAX - a);`,
  ],
  [
    `${A} ${B} values[0] = a.checked_mul(b).unwrap_or(0);`,
    'b == 0 || a <= u32::MAX / b',
    `${A} ${B} values[0] = if b == 0 || a <= u32::MAX / b { a * b } else { 0 };`,
  ],
];

for (const release of RELEASES) {
  describeRelease(release, () => {
    let box: Sandbox;

    /** Makes `source` the shader of the crate `hello`, and returns the place of each of its lines. */
    function write(source: string) {
      box.write({ 'hello/src/lib.rs': PRELUDE + source });
      return (line: string) => `src/lib.rs:${(PRELUDE + source).split('\n').indexOf(line) + 1}`;
    }
    const refused = (diagnosis: string, args = ['hello'], options?: RunOptions) =>
      diagnosed(box, ['build', ...args, '-o', 'out'], diagnosis, options);
    async function builds(args = ['hello'], options?: RunOptions) {
      const { entryPoints } = await box.json(['build', ...args, '-o', 'out'], options);
      expect(validEntryPoints(entryPoints[0].path)).toHaveLength(entryPoints.length);
      return readFileSync(entryPoints[0].path);
    }
    const flagsIn = (hint: string) => /pass `(.+?)`/.exec(hint)[1].split(' ');

    beforeAll(async () => {
      box = await adoptedSandbox(release);
      box.env.CARGO_TARGET_DIR = box.path('target');
    });
    afterAll(() => box?.dispose());

    describe('Rust that a shader cannot use', () => {
      test("an error inside core is shown once, at the user's line, and kept whole in a log", async (context) => {
        onlyInLongRun(context, release !== CURRENT);
        const [[line]] = CONSTRUCTS;
        const place = write(kernel(line))(line);
        const colour = { env: { CARGO_TERM_COLOR: 'always' } };
        const { stderr, message } = await refused('unsupported-rust', ['hello', '-q'], colour);
        const plain = stripVTControlCharacters(stderr);
        expect(plain).not.toBe(stderr);
        expect(plain.match(/--> .*/g)).toEqual([`--> ${place}:20`]);
        expect(plain).toContain('= note: inside `<[u32]>::iter`');
        const log = readFileSync(box.path(/all errors are in (.+)/.exec(message)[1]), 'utf8');
        expect(log).toMatch(/used from within `<\*mut u32>::add`[^]*called by `hello::run`/);
      });

      test('each construct gets its own remedy, and all of them compile', async (context) => {
        onlyInLongRun(context, release !== CURRENT);
        const shader = (column: number) =>
          HELPERS + CONSTRUCTS.map((row, n) => kernel(row[column], 'u32', `run_${n}`)).join('');
        const placeOf = write(shader(0));
        const { diagnosis, hint } = await box.failure(['build', 'hello', '-o', 'out']);
        expect(diagnosis).toBe('unsupported-rust');
        for (const [line, remedy] of CONSTRUCTS) {
          const step = hint.split('\nthen ').find((it) => RegExp(`${placeOf(line)}\\b`).test(it));
          // Each construct is refused by the newest release, but an older one may compile it.
          if (step || release === CURRENT) expect(step, line).toContain(remedy);
        }
        expect(hint).not.toContain('other errors');
        write(shader(2));
        await builds();
      });

      if (release !== CURRENT) return;

      test("a path dependency outside the workspace counts as the user's code", async (context) => {
        const manifest = readFileSync(box.path('hello/Cargo.toml'), 'utf8');
        context.onTestFinished(() => void copyExample(box.path('hello')));
        const source = '#![no_std]\npub fn clear(all: &mut [u32]) {\nall.fill(0)\n}';
        box.write({
          ...under('maths', { ...emptyCrate('maths', '0.1.0'), 'src/lib.rs': source }),
          'hello/Cargo.toml': `${manifest}\n[dependencies.maths]\npath = "../maths"\n`,
        });
        write(kernel('maths::clear(values);'));
        expect((await refused('unsupported-rust')).hint).toMatch(/^rewrite maths.src.lib.rs:3:/);
      });

      test('an editor gets the remedy with the error', async () => {
        const [[line, remedy]] = CONSTRUCTS;
        write(kernel(line));
        const { stdout } = await box.run(['editor-check', 'hello', '--', 'true']);
        const errors = stdout.split('\n').filter((it) => it.includes('"level":"error"'));
        expect(JSON.parse(errors[0]).message.children[0]).toMatchObject({
          level: 'help',
          message: expect.stringContaining(remedy),
        });
      });

      test("a float's methods get their import, in each module that needs it", async () => {
        write(`${kernel('values[0] = inner::wave(values[1].sqrt());', 'f32')}
          mod inner {
            pub fn wave(x: f32) -> f32 { f32::sin(x) }
          }`);
        await follow(box, (await refused('unsupported-rust')).hint);
        await builds();
      });

      test('the heap and println! are named beside an error that has no remedy of ours', async () => {
        write(kernel('let all: Vec<u32> = vec![1]; println!("{}", all[0]); missing();'));
        const { hint } = await refused('unsupported-rust');
        expect(hint).toMatch(/debug_printfln!.*\nthen use an array.*\nthen fix the other errors/);
        write(kernel('let all = [1u32]; unsafe { spirv_std::debug_printfln!("%u", all[0]) };'));
        await builds(['hello', '--panic', 'print']);
      });

      test.for([
        [
          'element by element',
          kernel('if [values[0], values[1]] == [1, 2] { values[0] = 3; }'),
          kernel('if values[0] == 1 && values[1] == 2 { values[0] = 3; }'),
        ],
        [
          'as a loop',
          `fn fib(n: u32) -> u32 { if n < 2 { n } else { fib(n - 1) + fib(n - 2) } }
          ${kernel('values[0] = fib(values[1]);')}`,
          kernel(
            'let mut it = (0, 1); for _ in 0..values[1] { it = (it.1, it.0 + it.1); } values[0] = it.0;',
          ),
        ],
      ])('an error without a place says to write it %s', async ([remedy, wrong, right]) => {
        write(wrong);
        expect((await refused('unsupported-rust')).hint).toContain(remedy);
        write(right);
        await builds();
      });
    });

    describe('missing capabilities and extensions', () => {
      const atomic = (name: string, value: string, scope = 'QueueFamily') =>
        `unsafe { ${name}::<_, { Scope::${scope} as u32 }, 0>(&mut values[0], ${value}) };`;
      const PRINT = 'unsafe { spirv_std::debug_printfln!("%u", values[0]) };';

      test("an atomic addition gets the capability for its type's width", async (context) => {
        onlyInLongRun(context, release !== CURRENT);
        write(kernel(atomic('atomic_f_add', '1.0'), 'f32'));
        const extension = ['--extensions', 'SPV_EXT_shader_atomic_float_add'];
        const all = ['--capabilities', 'AtomicFloat32AddEXT', ...extension];
        const built = await builds(['hello', ...all]);
        expect(flagsIn((await refused('missing-capability')).hint)).toEqual(all);
        const { hint } = await refused('missing-capability', ['hello', ...extension]);
        expect([...flagsIn(hint), ...extension]).toEqual(all);
        // The compiles that tried the remedy skipped spirv-opt, and must not be taken for this one.
        expect(await builds(['hello', ...all])).toEqual(built);
      });

      if (release !== CURRENT) return;

      test('one remedy has those that the backend reports only once others are on', async () => {
        write(
          kernel(atomic('atomic_f_max', '1.0', 'Device'), 'f64', 'largest') +
            kernel(atomic('atomic_i_add', '1'), 'u64', 'count') +
            kernel(PRINT, 'u32', 'print'),
        );
        const flags = flagsIn((await refused('missing-capability')).hint);
        expect([flags[1], flags[3]].map((list) => list.split(',').sort())).toEqual([
          [
            'AtomicFloat64MinMaxEXT',
            'Float64',
            'Int64',
            'Int64Atomics',
            'VulkanMemoryModelDeviceScope',
          ],
          ['SPV_EXT_shader_atomic_float_min_max', 'SPV_KHR_non_semantic_info'],
        ]);
        await builds(['hello', ...flags]);
      });

      test('debug printf is told its extension', async () => {
        write(kernel(PRINT));
        const flags = flagsIn((await refused('missing-capability')).hint);
        expect(flags).toEqual(['--extensions', 'SPV_KHR_non_semantic_info']);
        await builds(['hello', ...flags]);
      });

      test('printed panics are refused for WGSL, and the flag overrides the variable', async (context) => {
        onlyInLongRun(context);
        write(kernel('values[0] = values[1];'));
        const [args, env] = [['hello', '--target', 'naga-wgsl'], { RGPU_PANIC: 'print' }];
        const { hint } = await refused('printing-in-wgsl', args, { env });
        const { files } = await box.json(['build', ...args, ...flagsIn(hint), '-o', 'web'], {
          env,
        });
        expect(files).toContain(box.path('web/hello.wgsl'));
      });
    });

    describe('arguments that the backend refuses', () => {
      const crate = (name: string, settings = '') =>
        bareCrate(box, release, name, PLAIN, settings).slice(0, 3);

      test('extra-args is named before core is compiled, and its remedy corrects each', async () => {
        const list = '["--no-spirt", "--no-spirv-op", "--spirt-passes=none", "--no-spirv-val"]';
        const args = crate('extra', `extra-args = ${list}`);
        const { message, hint, stderr } = await refused('unknown-argument', args);
        expect(message).toMatch(/3 arguments in the setting `extra-args`\n {2}--no-spirt: /);
        expect(stderr).not.toMatch(/building core|Compiling/);
        expect(hint).toContain('extra-args = ["--no-spirv-opt", "--no-spirv-val"]');
        await follow(box, hint);
        await builds(args);
      });

      if (release !== CURRENT) return;

      test.for([
        ['--no-spirt', ['--build-std']],
        // Only the shader crate gets these two, so its own compile is what fails.
        ['--abort-strategy=loud', []],
        ['--spirv-metadata=full', ['--spirv-metadata', 'name-variables']],
      ] as const)('%s is traced to RUSTGPU_CODEGEN_ARGS', async ([argument, flags]) => {
        const args = crate('variable');
        const env = { RUSTGPU_CODEGEN_ARGS: `--no-spirv-opt ${argument}` };
        const error = await box.failure(['build', ...args, ...flags], { env });
        expect(error).toMatchObject({
          diagnosis: 'unknown-argument',
          message: expect.stringContaining(`RUSTGPU_CODEGEN_ARGS\n  ${argument}: `),
          hint: 'set it to --no-spirv-opt',
        });
        expect(error.stderr).not.toContain('Compiling core');
        await builds(args, { env: { RUSTGPU_CODEGEN_ARGS: '--no-spirv-opt' } });
      });

      test("the workspace's extra-args is corrected in the workspace", async () => {
        const args = crate('inherited');
        const manifest = readFileSync(box.path('inherited/Cargo.toml'), 'utf8');
        const shared = '\n[workspace.metadata.rust-gpu.build]\nextra-args = ["--no-spirt"]\n';
        box.write({ 'inherited/Cargo.toml': manifest + shared });
        const { hint } = await refused('unknown-argument', args);
        expect(hint).toContain('[workspace.metadata.rust-gpu.build]');
        await follow(box, hint);
        await builds(args);
      });

      test.for([
        ['RUSTGPU_RUSTFLAGS', '-Zno-such-flag'],
        ['RUSTGPU_RUSTFLAGS', '-Copt-levle=2'],
        ['RUSTGPU_CARGOFLAGS', '--lockd'],
        ['RUSTGPU_CARGOFLAGS', '-Zno-such-flag'],
      ])('%s is named when it holds %s', async ([variable, flag]) => {
        const env = { [variable]: flag };
        const { message } = await refused('unknown-flag', crate('flags'), { env });
        expect(message).toContain(`\`${flag}\` in ${variable}`);
      });
    });
  });
}
