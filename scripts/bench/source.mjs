// The rows that compile the backend, three times in all. Each is measured once.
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
  for (const name of ['built-cache', 'their-cold']) bench.remove(name);
  // With cargo-gpu's cache out of sight, since we would take the backend from there.
  const env = { RGPU_HOME: bench.path('built-cache'), XDG_CACHE_HOME: bench.path('nothing') };
  const theirEnv = { XDG_CACHE_HOME: bench.path('their-cold') };
  const cold = timed(bench, 'an empty cache', ours('install', 'hello'), env);
  const rival = timed(bench, 'cargo gpu install', theirs('install', 'hello'), theirEnv);
  bench.run(ours('uninstall', '--all'), env);
  bench.run(ours('prune'), env);
  const withLibrary = timed(bench, 'only the library cached', ours('install', 'hello'), env);
  return [
    ratioRow('install, empty cache', cold, 'cargo-gpu', rival, 0.4),
    ratioRow('install, library cached', withLibrary, 'cargo-gpu', rival, 0.33),
  ];
}
