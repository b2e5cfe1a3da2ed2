// The rows that compile the backend, four times in all. Each is measured once.
import { writeFileSync } from 'node:fs';
import { CHANNEL, RELEASE } from './cargo-gpu.mjs';
import { commitAsRepository, publishedBackend } from './checkout.mjs';
import { ratioRow } from './measure.mjs';
import { ours, theirs } from './setting.mjs';

function timed(bench, what, command, env) {
  console.error(`${new Date().toLocaleTimeString()}  ${what}`);
  const { ms, stderr } = bench.run(command, env);
  writeFileSync(bench.path(`${what}.log`), stderr);
  console.error(`  took ${Math.round(ms / 1000)} s`);
  return ms;
}

/** Returns the published backend's folder. */
function downloadCrates(bench) {
  const source = publishedBackend(bench.path('fetch'));
  const theirWorkspace = bench.path('their-cache/rust-gpu/codegen', RELEASE.replaceAll('.', '_'));
  for (const folder of [source, theirWorkspace])
    bench.run(['cargo', `+${CHANNEL}`, 'fetch', '--manifest-path', `${folder}/Cargo.toml`]);
  return source;
}

export function slowRows(bench) {
  const commit = commitAsRepository(downloadCrates(bench), bench.path('rust-gpu'));
  for (const name of ['built-cache', 'their-cold', 'our-cold', 'registry']) bench.remove(name);
  const env = { RGPU_HOME: bench.path('built-cache') };
  const theirEnv = { XDG_CACHE_HOME: bench.path('their-cold') };

  const cold = timed(bench, 'an empty cache', ours('install', 'hello'), env);
  const rival = timed(bench, 'cargo gpu install', theirs('install', 'hello'), theirEnv);
  bench.run(ours('uninstall', '--all'), env);
  bench.run(ours('prune'), env);
  const withLibrary = timed(bench, 'only the library cached', ours('install', 'hello'), env);
  const revision = ['--git', bench.path('rust-gpu'), '--rev', commit];
  const second = timed(bench, 'a second revision', ours('install', ...revision), env);

  bench.run(ours('install', 'hello', '--target', 'vulkan1.2'), env);
  bench.run(ours('pack', 'hello', '--out', 'registry'), env);
  const from = ['--registry', 'registry', '--no-build'];
  const build = ours('build', bench.copyExample('ours'), '--output-dir', 'ours/out', ...from);
  const prebuilt = timed(bench, 'from a prebuilt', build, { RGPU_HOME: bench.path('our-cold') });
  const theirBuild = theirs('build', bench.copyExample('theirs'), '--output-dir', 'theirs/out');
  const firstBuild = timed(bench, "cargo-gpu's first build", theirBuild, theirEnv);
  return [
    ratioRow('install, empty cache', cold, 'cargo-gpu', rival, 0.4),
    ratioRow('install, library cached', withLibrary, 'cargo-gpu', rival, 0.33),
    ratioRow('install, a second revision', second, 'cargo-gpu', rival, 0.2),
    ratioRow('a prebuilt to SPIR-V', prebuilt, 'cargo-gpu', rival + firstBuild, 1 / 30),
  ];
}
