// Compares our modules with those of -Zbuild-std and of cargo-gpu, to show that the cached `core`
// and our own flags change nothing in the result.
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { requirePrograms } from '../support/programs';
import {
  CURRENT,
  ENTRY_POINTS,
  adoptedSandbox,
  bareCrate,
  describeEachRelease,
  realBackend,
  validEntryPoints,
} from '../support/real';
import type { Sandbox } from '../support/sandbox';

/** This shader calls into `core`, and needs the capabilities Int8 and Int64. */
const WIDE = `#[spirv(fragment)]
pub fn wide(
    #[spirv(storage_buffer, descriptor_set = 0, binding = 0)] numbers: &(u64, u8),
    output: &mut u32,
) { *output = numbers.0.wrapping_mul(u64::from(numbers.1)) as u32; }`;

describeEachRelease((release) => {
  let box: Sandbox;

  beforeAll(async () => {
    box = await adoptedSandbox(release);
  });

  afterAll(() => box?.dispose());

  /** What `compile` writes to the folder `out`, by name. */
  async function outputOf(compile: Promise<unknown>) {
    await compile;
    const names = readdirSync(box.path('out')).filter((it) => it !== '.rgpu-outputs');
    const files = names.map((it) => [it, readFileSync(box.path('out', it))]);
    rmSync(box.path('out'), { recursive: true });
    return Object.fromEntries(files);
  }

  const build = (...args: string[]) => outputOf(box.json(['build', ...args, '-o', 'out']));
  const entryPointsOf = (bytes: string) =>
    validEntryPoints(`${box.write({ 'it.spv': bytes })}/it.spv`);

  test('the cached core gives the bytes of -Zbuild-std', async () => {
    const cached = await build('hello');
    expect(cached).toEqual(await build('hello', '--build-std'));
    // The second time, cargo reuses the `core` that it has just compiled.
    expect(cached).toEqual(await build('hello', '--build-std'));
    expect(entryPointsOf(cached['hello.spv'])).toEqual(ENTRY_POINTS);
  });

  // The remaining tests take minutes, so they run on one release.
  if (release !== CURRENT) return;

  test('it also does with --debug, capabilities and extensions', async (context) => {
    // Debug info holds the paths of core's sources, so both builds need a `core` from this sandbox.
    const shared = box.home;
    context.onTestFinished(() => box.useCache(shared));
    box.useCache(box.path('own-cache'));
    await box.json(['install', 'hello', '--from-file', realBackend(release)]);
    const args = [
      ...bareCrate(box, release, 'wide', WIDE),
      ...['--debug', '--capabilities', 'Int8,Int64', '--extensions', 'SPV_KHR_8bit_storage'],
    ];
    const cached = await build(...args);
    expect(cached).toEqual(await build(...args, '--build-std'));
    expect(entryPointsOf(cached['wide.spv'])).toEqual(['wide']);
    expect(cached['wide.spv'].includes('8bit_storage')).toBe(true);
  });

  test.for([
    [[], 2],
    [['--multimodule'], 4],
  ] as const)("modules and manifest equal cargo-gpu's with %j", async ([flags, files], context) => {
    requirePrograms(context, 'cargo-gpu');
    const env = { XDG_CACHE_HOME: box.path('theirs') };
    await box.json(['install', 'hello', '--for', 'cargo-gpu'], { env });
    const args = ['gpu', 'build', '--shader-crate', 'hello', '--output-dir', 'out', ...flags];
    const theirs = await outputOf(box.program('cargo-gpu', args, { env }));
    expect(Object.keys(theirs)).toHaveLength(files);
    expect(await build('hello', ...flags)).toEqual(theirs);
  });
});
