// What it costs shaders that we leave some of the backend's crates unoptimised: one rustc command,
// with a backend of ours and with the bench's own, which has to be an ordinary build.
import { appendFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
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

/** Gives a function that counts the instructions of cargo's command for the crate itself, with a backend. */
function rustcCommand(bench, target) {
  appendFileSync(bench.path('speed/src/lib.rs'), '\n');
  const build = ours('build', 'speed', '--output-dir', 'speed/out', '--target', target);
  const { stderr } = bench.run(build, { RUSTGPU_CARGOFLAGS: '-v' });
  const command = /Running `(.* --crate-name hello .*)`/.exec(stderr)[1];
  const { variables } = JSON.parse(
    bench.run(ours('env', 'speed', '--target', target, '--json')).stdout,
  );
  const launched = { RGPU_RUSTC: variables.RUSTC, RGPU_CORE: dirname(variables.RGPU_TARGET) };
  return (backend) => instructions(bench, command, { ...launched, RGPU_BACKEND: backend });
}

/** In millions. Times vary by more than the difference that is looked for. */
function instructions(bench, command, env) {
  const counter = 'valgrind --tool=cachegrind --cache-sim=no --cachegrind-out-file=/dev/null';
  const line = `cd speed && exec ${counter} --trace-children=yes ${command}`;
  const counts = bench.run(['sh', '-c', line], env).stderr.match(/(?<=I +refs: +)[\d,]+/g);
  return counts.reduce((sum, it) => sum + it.replaceAll(',', '') / 1e6, 0);
}

export function backendSpeedRows(bench) {
  const built = () =>
    bench.run(ours('which', 'hello'), { RGPU_HOME: bench.path('built-cache') }).stdout.trim();
  const tuned = bench.options.ours ? resolve(bench.options.ours) : built();
  const ordinary = bench.run(ours('which', 'hello')).stdout.trim();
  bench.copyExample('speed');
  const compare = (size) =>
    ['vulkan1.2', 'naga-wgsl'].map((target) => {
      const [our, their] = [tuned, ordinary].map(rustcCommand(bench, target));
      return ratioRow(`${size}, ${target}`, our, 'ordinary', their, 1.03, 'M instructions');
    });
  const small = compare('3 entry points');
  for (let index = 0; index < MORE_ENTRY_POINTS; index++)
    appendFileSync(bench.path('speed/src/lib.rs'), kernel(index));
  return [...small, ...compare('100 entry points')];
}
