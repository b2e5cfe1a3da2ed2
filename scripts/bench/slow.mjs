// The rows that compile the backend, three times in all. Each is measured once.
import { CHANNEL } from './cargo-gpu.mjs';
import { commitAsRepository, publishedBackend } from './checkout.mjs';
import { interleave, ratioRow } from './measure.mjs';
import { ours, theirs } from './setting.mjs';

function timed(bench, what, command, env) {
  console.error(`${new Date().toLocaleTimeString()}  ${what}`);
  const { ms } = bench.run(command, env);
  console.error(`  took ${Math.round(ms / 1000)} s`);
  return ms;
}

function cargoGpuFromNothing(bench) {
  bench.remove('their-cold');
  const build = theirs('build', bench.copyExample('theirs'), '--output-dir', 'theirs/out');
  return timed(bench, 'cargo-gpu, from nothing', build, {
    XDG_CACHE_HOME: bench.path('their-cold'),
  });
}

function prebuiltFromNothing(bench) {
  bench.remove('our-cold');
  const from = ['--registry', 'registry', '--no-build'];
  const build = ours('build', bench.copyExample('ours'), '--output-dir', 'ours/out', ...from);
  return timed(bench, 'from a prebuilt', build, { RGPU_HOME: bench.path('our-cold') });
}

export function slowRows(bench) {
  const source = publishedBackend(bench.path('fetch'));
  const commit = commitAsRepository(source, bench.path('rust-gpu'));
  // Named, so that rustup is not asked for the llvm-tools that a stand-in nightly does without.
  const env = { RGPU_HOME: bench.path('built-cache'), RGPU_TOOLCHAIN: CHANNEL };
  for (const name of ['built-cache', 'registry']) bench.remove(name);

  const first = timed(bench, 'a first revision', ours('install', 'hello'), env);
  const revision = ['--git', bench.path('rust-gpu'), '--rev', commit];
  const second = timed(bench, 'a second revision', ours('install', ...revision), env);

  bench.run(ours('install', 'hello', '--target', 'vulkan1.2'), env);
  bench.run(ours('pack', 'hello', '--out', 'registry'), env);
  const { prebuilt } = interleave(3, { prebuilt: () => prebuiltFromNothing(bench) });
  const rival = cargoGpuFromNothing(bench);
  return [
    ratioRow('empty cache to SPIR-V', prebuilt, 'cargo-gpu', rival, 1 / 30),
    ratioRow('a second revision', second, 'the first', first, 0.3),
  ];
}
