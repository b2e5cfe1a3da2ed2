// What it costs shaders that we leave some of the backend's crates unoptimised: one rustc command,
// with a backend of ours and with the bench's own, which has to be an ordinary build.
import { appendFileSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { interleave, ratioRow } from './measure.mjs';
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

/** Gives a function that times cargo's command for the crate itself, with a backend. */
function rustcCommand(bench, target) {
  appendFileSync(bench.path('speed/src/lib.rs'), '\n');
  const build = ours('build', 'speed', '--output-dir', 'speed/out', '--target', target);
  const { stderr } = bench.run(build, { RUSTGPU_CARGOFLAGS: '-v' });
  const command = /Running `(.* --crate-name hello .*)`/.exec(stderr)[1];
  const { variables } = JSON.parse(
    bench.run(ours('env', 'speed', '--target', target, '--json')).stdout,
  );
  const launched = { RGPU_RUSTC: variables.RUSTC, RGPU_CORE: dirname(variables.RGPU_TARGET) };
  return (backend) => processorMs(bench, command, { ...launched, RGPU_BACKEND: backend });
}

/** Processor time, which other work on the machine disturbs least. */
function processorMs(bench, command, env) {
  bench.run(['time', '-f', '%U %S', '-o', 'used', 'sh', '-c', `cd speed && ${command}`], env);
  return readFileSync(bench.path('used'), 'utf8')
    .split(' ')
    .reduce((sum, it) => sum + it * 1000, 0);
}

export function backendSpeedRows(bench) {
  const built = () =>
    bench.run(ours('which', 'hello'), { RGPU_HOME: bench.path('built-cache') }).stdout.trim();
  const tuned = bench.options.ours ? resolve(bench.options.ours) : built();
  const ordinary = bench.run(ours('which', 'hello')).stdout.trim();
  bench.copyExample('speed');
  const compare = (size, runs) =>
    ['vulkan1.2', 'naga-wgsl'].map((target) => {
      const timeWith = rustcCommand(bench, target);
      const ms = interleave(runs, {
        tuned: () => timeWith(tuned),
        ordinary: () => timeWith(ordinary),
      });
      return ratioRow(`${size}, ${target}`, ms.tuned, 'ordinary', ms.ordinary, 1.03);
    });
  const small = compare('3 entry points', 21);
  for (let index = 0; index < MORE_ENTRY_POINTS; index++)
    appendFileSync(bench.path('speed/src/lib.rs'), kernel(index));
  return [...small, ...compare('100 entry points', 7)];
}
