// Measures how much slower a shader compiles with a `fast` backend, which leaves some of its crates
// unoptimised, than with a `plain` one. The benchmark's own backend must be a plain release build.
import { appendFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { ratioRow } from './measure.mjs';
import { ours } from './setting.mjs';

const MORE_ENTRY_POINTS = 97;

const kernel = (index) => `
#[spirv(compute(threads(64)))]
pub fn kernel_${index}(
    #[spirv(global_invocation_id)] id: UVec3,
    #[spirv(storage_buffer, descriptor_set = 0, binding = 0)] points: &mut [Vec4],
) {
    let point = &mut points[id.x as usize];
    for step in 0..persistence(id.y + ${index}) {
        *point = (*point * ${index}.5 + Vec4::splat(step as f32)).normalize();
    }
}`;

/**
 * Builds the crate `speed` with the backend in that cache, then runs its last rustc command again
 * and returns the millions of instructions. Times vary by more than the difference between backends.
 */
function countInstructions(bench, cache, target) {
  const env = { RGPU_HOME: bench.path(cache), CARGO_TARGET_DIR: bench.path(`${cache}-target`) };
  // An edit makes cargo compile the crate again, and so print the command.
  appendFileSync(bench.path('speed/src/lib.rs'), '\n');
  const build = ours('build', 'speed', '--output-dir', 'speed/out', '--target', target);
  const { stderr } = bench.run([...build, '--no-sysroot'], { ...env, RUSTGPU_CARGOFLAGS: '-v' });
  const command = /Running `(.* --crate-name hello .*)`/.exec(stderr)[1];

  const counter = 'valgrind --tool=cachegrind --cache-sim=no --cachegrind-out-file=/dev/null';
  const line = `cd speed && exec ${counter} --trace-children=yes ${command}`;
  const counts = bench.run(['sh', '-c', line], env).stderr.match(/(?<=I +refs: +)[\d,]+/g);
  return counts.reduce((sum, it) => sum + it.replaceAll(',', '') / 1e6, 0);
}

/** The `fast` backend is the one that `--ours` names, or else the one that the part `source` built. */
export function backendSpeedRows(bench) {
  const built = () =>
    bench.run(ours('which', 'hello'), { RGPU_HOME: bench.path('built-cache') }).stdout.trim();
  const dylib = bench.options.ours ? resolve(bench.options.ours) : built();
  bench.run(ours('install', bench.copyExample('speed'), '--from-file', dylib, '--no-sysroot'), {
    RGPU_HOME: bench.path('fast-cache'),
  });
  const compare = (size) =>
    ['vulkan1.2', 'naga-wgsl'].map((target) => {
      const [fast, plain] = ['fast-cache', 'our-cache'].map((cache) =>
        countInstructions(bench, cache, target),
      );
      return ratioRow(`${size}, ${target}`, fast, 'plain', plain, null, 'M instructions');
    });
  const small = compare('3 entry points');
  for (let index = 0; index < MORE_ENTRY_POINTS; index++)
    appendFileSync(bench.path('speed/src/lib.rs'), kernel(index));
  return [...small, ...compare('100 entry points')];
}
