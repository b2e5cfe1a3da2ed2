// The cached `core` and our own flags must change nothing in the result.
import { readFileSync, readdirSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  canMakeRustupHome,
  cargoGpuEnvironment,
  fillCargoGpuCache,
  makeRustupHome,
} from '../../scripts/bench/cargo-gpu.mjs';
import { requirePrograms } from '../support/programs';
import { ENTRY_POINTS, adoptedSandbox, realBackend, validEntryPoints } from '../support/real';
import type { Sandbox } from '../support/sandbox';

let box: Sandbox;

beforeAll(async () => {
  box = await adoptedSandbox();
});

afterAll(() => box?.dispose());

/** What `compile` writes to the folder `out`, by name. */
async function outputOf(compile: Promise<unknown>) {
  await compile;
  const files = readdirSync(box.path('out')).map((it) => [it, readFileSync(box.path('out', it))]);
  rmSync(box.path('out'), { recursive: true });
  return Object.fromEntries(files);
}

const build = (...flags: string[]) => outputOf(box.json(['build', 'hello', '-o', 'out', ...flags]));

test.for([
  [[]],
  [['--capabilities', 'Int8,Int64', '--extensions', 'SPV_KHR_8bit_storage']],
  [['--debug']],
])('the cached core gives the bytes of -Zbuild-std with %j', async ([flags]) => {
  const cached = await build(...flags);
  expect(cached).toEqual(await build(...flags, '--build-std'));
  const module = box.write({ 'hello.spv': cached['hello.spv'] }, 'checked');
  expect(validEntryPoints(`${module}/hello.spv`)).toEqual(ENTRY_POINTS);
  expect(cached['hello.spv'].includes('8bit_storage')).toBe(flags.includes('--extensions'));
});

test.for([
  [[], 2],
  [['--multimodule'], 4],
] as const)("modules and manifest equal cargo-gpu's with %j", async ([flags, files], context) => {
  context.skip(!canMakeRustupHome, 'needs a rustup home that lists the toolchain as the nightly');
  requirePrograms(context, 'cargo-gpu');
  fillCargoGpuCache(box.path('theirs'), realBackend());
  const env = {
    ...cargoGpuEnvironment(makeRustupHome(box.path('nightly')), box.path('theirs')),
    // The one setting of ours that cargo-gpu lacks.
    RUSTGPU_RUSTFLAGS: '-Zcross-crate-inline-threshold=never',
  };
  const args = ['gpu', 'build', '--shader-crate', 'hello', '--output-dir', 'out', ...flags];
  const theirs = await outputOf(box.program('cargo-gpu', args, { env }));
  expect(Object.keys(theirs)).toHaveLength(files);
  expect(await build(...flags)).toEqual(theirs);
});

test('the naga-wgsl target writes WGSL under the names that the manifest gives', async (context) => {
  const source = box.path('hello/src/lib.rs');
  const original = readFileSync(source, 'utf8');
  context.onTestFinished(() => void box.write({ 'hello/src/lib.rs': original }));
  box.write({
    'hello/src/lib.rs': `${original}
      pub mod sky { #[spirv_std::spirv(fragment)] pub fn paint(out: &mut f32) { *out = 1.0; } }`,
  });
  const files = await build('--target', 'spirv-unknown-naga-wgsl');
  const names = JSON.parse(files['manifest.json']).map((row) => row.wgsl_entry_point);
  expect(names).toEqual([...ENTRY_POINTS, 'sky_paint']);
  for (const name of names) expect(String(files['hello.wgsl'])).toContain(`fn ${name}(`);
});
