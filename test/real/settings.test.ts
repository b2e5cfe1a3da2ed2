// Each panic strategy and level of metadata needs its own `core`, which is slow to compile. So one
// build tests as many settings as its module can show, and the crates have an empty spirv-std.
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  adoptedSandbox,
  bareCrate,
  bareShader,
  describeEachRelease,
  disassemble,
  validEntryPoints,
  ALPHA,
  onlyInLongRun,
} from '../support/real';
import type { Sandbox } from '../support/sandbox';
import { startWatch } from '../support/watcher';

/** This shader can panic, and never reads binding 7. */
const PLAIN = `
#[spirv(fragment)]
pub fn plain(
    #[spirv(flat)] divisor: u32,
    #[spirv(uniform, descriptor_set = 0, binding = 7)] _unread: &f32,
    quotient: &mut u32,
) { *quotient = 100 / divisor; }`;

/** Vectors 12 bytes apart, which only the scalar layout allows. */
const PACKED_VECTORS = `
#[derive(Clone, Copy)] #[repr(C)] #[rust_gpu::vector::v1]
pub struct Vec3 { x: f32, y: f32, z: f32 }
#[spirv(fragment)]
pub fn packed(
    #[spirv(storage_buffer, descriptor_set = 0, binding = 0)] points: &[Vec3; 4],
    out: &mut f32,
) { *out = points[1].y; }`;

/** A uniform array with 4 bytes for each element, where the default layout demands 16. */
const TIGHT_UNIFORM = `
#[spirv(fragment)]
pub fn tight(#[spirv(uniform, descriptor_set = 0, binding = 0)] weights: &[f32; 4], out: &mut f32) {
    *out = weights[1];
}`;

describeEachRelease((release) => {
  let box: Sandbox;
  let byDefault: string;

  const crate = (name: string, source: string, settings?: string) =>
    bareCrate(box, release, name, source, settings);

  async function build(...args: string[]): Promise<string> {
    return (await box.json(['build', ...args])).entryPoints[0].path;
  }

  beforeAll(async () => {
    box = await adoptedSandbox(release);
    byDefault = disassemble(await build(...crate('plain', PLAIN)));
  });

  afterAll(() => box?.dispose());

  test('by default a panic exits silently, and names and unread bindings are dropped', () => {
    expect(byDefault).toContain('OpUDiv');
    expect(byDefault).toContain('OpIEqual');
    expect(byDefault).not.toMatch(/DebugPrintf|OpName|OpLine|Binding 7/);
  });

  test.for([
    ['packed', PACKED_VECTORS],
    ['tight', TIGHT_UNIFORM],
  ])('by default the layout of a %s array is refused', async ([name, source]) => {
    const { code, stderr } = await box.failure(['build', ...crate(name, source)]);
    expect(code).toBe('compile-failed');
    expect(stderr).toMatch(/layout rules[^]*has elements (4|12) bytes apart/);
  });

  test('printing panics, full metadata, the scalar layout and preserved bindings', async (context) => {
    onlyInLongRun(context, release === ALPHA);
    const strategy = '{ DebugPrintfThenExit = { print_inputs = true, print_backtrace = true } }';
    const module = await build(
      ...crate('printing', PLAIN + PACKED_VECTORS, `shader-panic-strategy = ${strategy}`),
      ...['--spirv-metadata', 'full', '--scalar-block-layout', '--preserve-bindings'],
    );
    expect(validEntryPoints(module, '--scalar-block-layout')).toEqual(['packed', 'plain']);
    expect(() => validEntryPoints(module)).toThrow(/stride 12/);
    const listing = disassemble(module);
    expect(listing).toContain('NonSemantic.DebugPrintf');
    expect(listing).toMatch(
      /OpString "[^"]*attempt to divide by zero[^"]*called at [^"]*divisor = %u/,
    );
    expect(listing).toContain('OpLine');
    expect(listing).toContain('Binding 7');
  });

  test('unreachable panics, named variables, and the standard layout for uniforms', async (context) => {
    onlyInLongRun(context);
    const strategy = '"UNSOUND_DO_NOT_USE_UndefinedBehaviorViaUnreachable"';
    const standard = '--uniform-buffer-standard-layout';
    const module = await build(
      ...crate('unsound', PLAIN + TIGHT_UNIFORM, `shader-panic-strategy = ${strategy}`),
      ...['--spirv-metadata', 'name-variables', standard],
      // This flag has no effect to test: Vulkan 1.1 implies it, and no module for 1.0 passes validation.
      ...['--relax-block-layout', 'true'],
    );
    expect(validEntryPoints(module, standard)).toEqual(['plain', 'tight']);
    expect(() => validEntryPoints(module)).toThrow(/stride 4/);
    const listing = disassemble(module);
    // The division is left without its check for zero.
    expect(listing).toContain('OpUDiv');
    expect(listing).not.toContain('OpIEqual');
    expect(listing).toMatch(/OpName %\w+ "divisor"/);
    expect(listing).not.toContain('OpLine');
  });

  test('--skip-block-layout lets any layout through', async () => {
    const module = await build(...crate('skipped', PACKED_VECTORS), '--skip-block-layout');
    expect(validEntryPoints(module, '--skip-block-layout')).toEqual(['packed']);
    expect(() => validEntryPoints(module)).toThrow(/stride 12/);
  });

  test('--deny-warnings fails on a warning, and passes once that is mended', async () => {
    const warned = crate('warned', `${PLAIN}\nfn forgotten() {}`);
    const allowed = await box.run(['build', ...warned]);
    expect(allowed.status).toBe(0);
    expect(allowed.stderr).toContain('warning: function `forgotten` is never used');
    const denied = await box.failure(['build', ...warned, '--deny-warnings']);
    expect(denied.code).toBe('compile-failed');
    expect(denied.stderr).toContain('error: function `forgotten` is never used');
    const mended = await build(...crate('warned', PLAIN), '--deny-warnings');
    expect(validEntryPoints(mended)).toEqual(['plain']);
  });

  test('--watch-path compiles again for a file that cargo does not know of', async () => {
    const args = crate('generated', 'include!(concat!(env!("OUT_DIR"), "/entry.rs"));');
    const entry = box.path('entry.rs');
    const named = (name: string) =>
      writeFileSync(entry, bareShader(PLAIN, release, '').replace('fn plain', `fn ${name}`));
    named('first');
    // The script runs at every build, since the file that it declares does not exist.
    box.write({
      'generated/build.rs': `fn main() {
        println!("cargo:rerun-if-changed=absent");
        let out = std::env::var("OUT_DIR").unwrap() + "/entry.rs";
        std::fs::write(out, std::fs::read(${JSON.stringify(entry)}).unwrap()).unwrap();
      }`,
    });
    const watcher = startWatch(box, ['watch', ...args, '--watch-path', entry]);
    expect(validEntryPoints((await watcher.after()).entryPoints[0].path)).toEqual(['first']);
    const { entryPoints } = await watcher.after(() => named('second'));
    expect(validEntryPoints(entryPoints[0].path)).toEqual(['second']);
  });
});
