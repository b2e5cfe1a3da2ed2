// The rows that compile the backend. Ours are timed before and after cargo-gpu's one run, so that a
// steady drift in the machine's speed cancels out.
import { writeFileSync } from 'node:fs';
import { CHANNEL, RELEASE } from './cargo-gpu.mjs';
import { publishedBackend } from './checkout.mjs';
import { ratioRow } from './measure.mjs';
import { ours, theirs } from './setting.mjs';

function timed(bench, what, command, env) {
  console.error(`${new Date().toLocaleTimeString()}  ${what}`);
  const { ms, stderr } = bench.run(command, env);
  writeFileSync(bench.path(`${what}.log`), stderr);
  console.error(`  took ${Math.round(ms / 1000)} s`);
  return ms;
}

function downloadCrates(bench) {
  const source = publishedBackend(bench.path('fetch'));
  const theirWorkspace = bench.path('their-cache/rust-gpu/codegen', RELEASE.replaceAll('.', '_'));
  for (const folder of [source, theirWorkspace])
    bench.run(['cargo', `+${CHANNEL}`, 'fetch', '--manifest-path', `${folder}/Cargo.toml`]);
}

/** Leaves the backend in `built-cache`. */
export function sourceRows(bench) {
  downloadCrates(bench);
  // With cargo-gpu's cache out of sight, since we would take the backend from there.
  const env = { RGPU_HOME: bench.path('built-cache'), XDG_CACHE_HOME: bench.path('nothing') };
  const cold = (when) => {
    bench.remove('built-cache');
    return timed(bench, `an empty cache, ${when}`, ours('install', 'hello'), env);
  };

  const before = cold('before');
  bench.remove('their-cold');
  const theirEnv = { XDG_CACHE_HOME: bench.path('their-cold') };
  const cargoGpu = timed(bench, 'cargo gpu install', theirs('install', 'hello'), theirEnv);
  const after = cold('after');
  return [ratioRow('install, empty cache', (before + after) / 2, 'cargo-gpu', cargoGpu, 0.5)];
}
