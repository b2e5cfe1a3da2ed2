// `--validate layout` on the real backend, with results from Mesa's software Vulkan device.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { diagnosed } from '../support/remedy';
import {
  CURRENT,
  EVERY_STAGE_FLAGS,
  adoptedSandbox,
  describeRelease,
  onlyInLongRun,
} from '../support/real';
import { machineRust, programOf } from '../support/rust';
import { ROOT, type Sandbox, snapshot } from '../support/sandbox';

const SEED = Number(process.env.RGPU_TEST_SEED ?? 1);
const BUILD = ['build', 'hello', '-o', 'out'];
const CHECK = [...BUILD, '--validate', 'layout'];
const HEAD = '#![no_std]\nuse spirv_std::{glam::*, spirv};\n';
/** These stand in for glam's types in a host program, which then compiles at once. */
const VECTORS = `#[repr(C)] pub struct Vec2([f32; 2]); #[repr(C)] pub struct Vec3([f32; 3]);
  #[repr(C, align(16))] pub struct Vec4([f32; 4]);`;

const buffer = (binding: number) =>
  `#[spirv(storage_buffer, descriptor_set = 0, binding = ${binding})]`;
/** An entry point that uses a buffer of each type, and reads `field` from it as a `u32`. */
const entryUsing = (...buffers: [type: string, field: string][]) => `
  #[spirv(compute(threads(1)))]
  pub fn sum(${buffer(0)} out: &mut u32,
    ${buffers.map(([type], at) => `${buffer(at + 1)} b${at}: &${type}`).join(',')}) {
    ${buffers.map(([, field], at) => `*out += b${at}${field} as u32;`).join('')}
  }`;

const JOB = `#[repr(C)]
pub struct Job {
    pub index: usize,
    pub gain: f32,
    pub offset: Vec4,
    pub values: [f32; 4],
}`;
const SCALE = `
#[spirv(compute(threads(1)))]
pub fn scale(${buffer(0)} job: &mut Job) {
    job.values[job.index] = job.values[job.index] * job.gain + job.offset.x;
}`;

/** Returns the fields' types of each struct. A struct may contain those before it. */
function randomStructs(count: number) {
  const leaves = ['u32', 'f32', 'i32', 'f32', 'Vec2', 'Vec3', 'Vec4', 'usize', 'isize'];
  const field = fc.record({
    pick: fc.nat(leaves.length + 1),
    inner: fc.nat(),
    length: fc.constantFrom(0, 0, 0, 0, 2, 3),
  });
  const struct = fc.record({
    fields: fc.array(field, { minLength: 1, maxLength: 4 }),
    repr: fc.constantFrom('C', 'C', 'C', 'C, align(16)'),
    isInSlice: fc.boolean(),
  });
  return fc
    .sample(fc.noBias(struct), { seed: SEED, numRuns: count })
    .map(({ fields, ...rest }, index) => ({
      ...rest,
      name: `S${index}`,
      fields: fields.map(({ pick, inner, length }) => {
        const base = leaves[pick] ?? (index > 0 ? `S${inner % index}` : 'u32');
        return { base, type: length > 0 ? `[${base}; ${length}]` : base };
      }),
    }));
}

describeRelease(CURRENT, () => {
  let box: Sandbox;
  const write = (source: string) => box.write({ 'hello/src/lib.rs': HEAD + source });
  const numbersIn = (text: string) => text.trim().split('\n').map(Number);
  const onGpu = async (module: string, entry: string, input: string) =>
    numbersIn(await box.program(box.path('run-compute'), [module, entry], { input }));

  async function onHost(source: string) {
    box.write({ 'host.rs': VECTORS + source });
    await box.program(programOf(machineRust.sysroot, 'rustc'), ['host.rs', '--edition=2021']);
    return box.program(box.path('host'), []);
  }

  beforeAll(async () => {
    box = await adoptedSandbox();
    const runner = join(ROOT, 'test/support/run-compute.c');
    await box.program('cc', [runner, '-lvulkan', '-o', box.path('run-compute')]);
  });
  afterAll(() => box?.dispose());

  test('a usize moves the next field, which both checks name, and the remedy makes the GPU agree', async () => {
    /** Has the host fill a job, and returns its second value after the shader has scaled it. */
    const scaled = async (job: string) => {
      const words = await onHost(`${job} fn main() {
        let mut words = Vec::from_iter((0..3).map(|_| 0u128));
        let job = unsafe { &mut *words.as_mut_ptr().cast::<Job>() };
        (job.index, job.gain, job.offset.0[0], job.values[1]) = (1, 3.0, 0.5, 2.0);
        for word in words { for at in 0..4 { println!("{}", (word >> (32 * at)) as u32); } }
      }`);
      // run-compute starts one workgroup for each 64 numbers.
      return new Float32Array(
        new Uint32Array(await onGpu('out/hello.spv', 'scale', words)).buffer,
      )[9];
    };
    const asserting = (job: string) =>
      onHost(`${job} mod bindings; bindings::assert_layout!(Job, Job); fn main() {}`);
    const moved = '`Job::gain` is at offset 4 in the shader, but';

    write(JOB + SCALE);
    await box.json([...BUILD, '--bindings', 'bindings.rs']);
    expect(await scaled(JOB)).toBe(0.5);
    await expect(asserting(JOB)).rejects.toThrow(`${moved} not in \`Job\``);

    write(JOB + SCALE.replace('job.offset.x', 'job.offset.y'));
    const before = snapshot(box.path('out'));
    const { message, hint } = await diagnosed(box, CHECK, 'host-layout');
    expect(message).toBe(`${moved} at 8 on the host
 --> hello/src/lib.rs:6:9
  = \`Job::index\` has 4 bytes in the shader, but 8 on the host`);
    expect(snapshot(box.path('out'))).toEqual(before);

    const [, to, from, field, cast] =
      /^use `(\w+)` for `(\w+)` in `Job::(\w+)`, and `(.+)` where needed$/.exec(hint);
    const fixed = JOB.replace(`${field}: ${from}`, `${field}: ${to}`);
    write(fixed + SCALE.replaceAll(`[job.${field}]`, `[job.${field} ${cast}]`));
    await box.json([...CHECK, '--bindings', 'bindings.rs']);
    expect(await scaled(fixed)).toBe(6.5);
    await expect(asserting(fixed)).resolves.toBe('');
  });

  test('an editor gets the error at the line of the field', async () => {
    write(JOB + SCALE);
    const { status, stdout } = await box.run([
      'editor-check',
      'hello',
      '--validate',
      'layout',
      '--',
      'true',
    ]);
    expect(status).toBe(1);
    expect(JSON.parse(stdout.trim().split('\n').at(-1))).toMatchObject({
      message: expect.stringContaining('`Job::gain` is at offset 4'),
      spans: [{ file_name: box.path('hello/src/lib.rs'), line_start: 6, column_start: 9 }],
    });
  });

  test('of random structs, exactly those fail whose offset_of! or size_of differs', async () => {
    const structs = randomStructs(80);
    const items = structs.map(
      ({ name, repr, fields }) =>
        `#[repr(${repr})] pub struct ${name} { ${fields.map(({ type }, at) => `pub f${at}: ${type}`)} }\n`,
    );
    // An array's size stands for the offsets of its elements, which `offset_of!` cannot name.
    const facts = structs.flatMap(({ name, fields }) =>
      [
        `size_of::<${name}>()`,
        ...fields.map((_, at) => `core::mem::offset_of!(${name}, f${at})`),
        ...fields.flatMap(({ base, type }) => (base === type ? [] : `size_of::<${type}>()`)),
      ].map((fact) => ({ name, fact })),
    );
    const firstNumber = ({ fields: [{ base, type }] }) => {
      const inner = structs.find(({ name }) => name === base);
      const rest = inner ? firstNumber(inner) : base.startsWith('Vec') ? '.x' : '';
      return `.f0${base === type ? '' : '[0]'}${rest}`;
    };
    const buffers = structs.map((it): [string, string] =>
      it.isInSlice ? [`[${it.name}]`, `[0]${firstNumber(it)}`] : [it.name, firstNumber(it)],
    );
    write(`${items.join('')} ${entryUsing(...buffers)}
      #[spirv(compute(threads(1)))]
      pub fn facts(${buffer(0)} out: &mut [u32; ${facts.length}]) {
        ${facts.map(({ fact }, at) => `out[${at}] = const { ${fact} as u32 };`).join('\n')}
      }`);
    const flags = ['--scalar-block-layout', '--multimodule'];
    await box.json([...BUILD, ...flags]);
    const inShader = await onGpu('out/facts.spv', 'facts', '0\n'.repeat(facts.length));
    const printing = `for it in [${facts.map(({ fact }) => fact)}] { println!("{it}"); }`;
    const ofHost = numbersIn(await onHost(`${items.join('')} fn main() { ${printing} }`));

    /** A buffer of a struct fails the check if the struct does, or one inside it. */
    const withOuter = (names: string[]) => {
      const failing = new Set(names);
      for (const { name, fields } of structs)
        if (fields.some(({ base }) => failing.has(base))) failing.add(name);
      return [...failing].sort();
    };
    const differing = withOuter(
      facts.filter((_, at) => inShader[at] !== ofHost[at]).map(({ name }) => name),
    );
    const { message } = await box.failure([...CHECK, ...flags]);
    expect(withOuter(message.match(/(?<=^`)S\d+/gm))).toEqual(differing);
    expect(differing.length).toBeGreaterThan(15);
    expect(differing.length).toBeLessThan(65);
  });

  test('private fields, re-exported and generic structs and those of a dependency are compared', async () => {
    const manifest = readFileSync(box.path('hello/Cargo.toml'), 'utf8');
    const wide = (name: string) => `#[repr(C)] pub struct ${name} { n: usize, pub x: f32 }`;
    box.write({
      'hello/common/Cargo.toml': '[package]\nname = "common"\nversion = "0.1.0"\nedition = "2021"',
      'hello/common/src/lib.rs': `#![no_std]\n${wide('Shared')}`,
      'hello/Cargo.toml': `${manifest}\n[dependencies.common]\npath = "common"\n`,
    });
    write(`mod hidden {
        ${wide('Exported')}
        ${wide('Inner')}
        ${wide('Secret')}
        #[repr(C, align(16))] pub struct Outer { pub x: f32, pub v: super::Vec4, inner: Inner }
      }
      pub use hidden::{Exported, Outer};
      #[repr(C)] pub struct Pair<T> { pub first: T, pub x: f32 }
      #[repr(C)] pub struct Padded { pub v: Vec4, pub n: usize }
      ${entryUsing(
        ...[
          'Exported',
          'Outer',
          'hidden::Secret',
          'common::Shared',
          'Pair<usize>',
          'Pair<u32>',
        ].map((type): [string, string] => [type, '.x']),
        ['Padded', '.n'],
      )}`);
    const { message, stderr } = await box.failure(CHECK);
    box.write({ 'hello/Cargo.toml': manifest });
    expect([...message.matchAll(/^`(.+?)`.*\n --> (.+):\d+$/gm)].map((it) => it.slice(1))).toEqual([
      ['hidden::Exported::x', 'hello/src/lib.rs:4'],
      ['hidden::Inner::x', 'hello/src/lib.rs:5'],
      ['common::Shared::x', 'hello/common/src/lib.rs:2'],
      ['Pair<usize>::x', 'hello/src/lib.rs:10'],
    ]);
    expect(stderr).toMatch(/warning: .* not public on the host: `hidden::Secret`\n/);
    expect(stderr).toContain('warning: `Padded::n` has 4 bytes in the shader, but 8 on the host');
  });

  test('an edit that changes only the host is noticed, and so is code that is not for the host', async () => {
    const shader = (hostType: string) => `#[cfg(target_arch = "spirv")] type Count = u32;
      #[cfg(not(target_arch = "spirv"))] type Count = ${hostType};
      #[repr(C)] pub struct Tally { pub count: Count, pub x: f32 }
      ${entryUsing(['Tally', '.x'])}`;
    write(shader('u32'));
    await box.json(CHECK);
    write(shader('u64'));
    await diagnosed(box, CHECK, 'host-layout');

    const forGpu = 'const _: () = assert!(size_of::<usize>() == 4);';
    write(shader('u32') + forGpu);
    const { hint } = await diagnosed(box, CHECK, 'shader-not-for-host');
    write(shader('u32') + /`(#\[cfg.+\])`/.exec(hint)[1] + forGpu);
    await box.json(CHECK);
  });

  test('padding that WGSL lacks is an error, until fields fill it', async () => {
    const shader = (padding: string) =>
      `#[repr(C)] pub struct Ray { pub length: f32, ${padding} pub origin: Vec3A }
      ${entryUsing(['[Ray]', '[1].origin.y'])}`;
    const forWeb = [...CHECK, '--target', 'naga-wgsl'];
    write(shader(''));
    expect(await diagnosed(box, forWeb, 'host-layout')).toMatchObject({
      message: expect.stringContaining('`Ray::origin` is at offset 4 in the shader, but at 16'),
      hint: expect.stringContaining('fill each gap in `Ray` with `u32` fields'),
    });
    write(shader('_a: u32, _b: u32, _c: u32,'));
    await box.json(forWeb);
  });

  test.for([
    'examples/hello/src/lib.rs',
    'test/real/every-stage.rs',
    'test/real/shared-data.rs',
    'src/template/projects/compute/shader/src/lib.rs',
    'src/template/projects/graphics/shader/src/lib.rs',
  ])('%s passes without a warning', async (file) => {
    // The templates derive a trait of bytemuck for the host, which changes no layout.
    const source = readFileSync(join(ROOT, file), 'utf8').replace(/.*bytemuck.*/, '');
    box.write({ 'hello/src/lib.rs': source });
    const { status, stderr } = await box.run([...CHECK, ...EVERY_STAGE_FLAGS]);
    expect([status, stderr]).toEqual([0, expect.not.stringContaining('warning')]);
  });

  test('`clean` removes what the check compiled', async () => {
    expect(existsSync(box.path('hello/target/rgpu/rgpu-host'))).toBe(true);
    await box.json(['clean', 'hello']);
    expect(existsSync(box.path('hello/target/rgpu'))).toBe(false);
  });

  test('a crate whose build script builds its own shader is checked once', async (context) => {
    onlyInLongRun(context);
    const command = [process.execPath, join(ROOT, 'dist/cli.cjs')].map((it) => JSON.stringify(it));
    box.write({
      'hello/build.rs': `fn main() {
        let args = [${command[1]}, "build", ".", "--build-script", "--validate", "layout"];
        assert!(std::process::Command::new(${command[0]}).args(args).status().unwrap().success());
      }`,
    });
    write(JOB + SCALE);
    await diagnosed(box, CHECK, 'host-layout');
  });
}, ['cc']);
