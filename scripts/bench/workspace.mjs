// Times builds of generated workspaces, whose crates are copies of the example, with two sets of capabilities.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { ratioRow } from './measure.mjs';
import { ours, theirs } from './setting.mjs';

const CRATES = 40;
const CAPABILITIES = ['Int8'];

/** Writes a workspace of `count` crates, and returns their names. */
function generate(bench, folder, count) {
  const example = bench.path(bench.copyExample('example'));
  const [manifest, source] = ['Cargo.toml', 'src/lib.rs'].map((it) =>
    fs.readFileSync(join(example, it), 'utf8'),
  );
  const names = Array.from({ length: count }, (_, index) => `shader${index}`);
  const write = (path, text) => {
    fs.mkdirSync(dirname(bench.path(folder, path)), { recursive: true });
    fs.writeFileSync(bench.path(folder, path), text);
  };
  bench.remove(folder);
  write('Cargo.toml', '[workspace]\nresolver = "2"\nmembers = ["shader*"]\n');
  write('Cargo.lock', fs.readFileSync(join(example, 'Cargo.lock')));
  names.forEach((name, index) => {
    const capabilities = CAPABILITIES.filter((_, bit) => index & (1 << bit));
    const own = manifest.replace('"hello"', `"${name}"`).replace('[workspace]', '');
    write(
      `${name}/Cargo.toml`,
      `${own}\n[package.metadata.rust-gpu.build]\ncapabilities = ${JSON.stringify(capabilities)}\n`,
    );
    write(`${name}/src/lib.rs`, `${source}pub const INDEX: u32 = ${index};\n`);
  });
  bench.run(['cargo', 'update', '--workspace', '--manifest-path', `${folder}/Cargo.toml`]);
  return names;
}

/** Builds the workspace. Returns the time, and the memory of the largest process: Node, cargo or rustc. */
function buildAll(bench, folder, env) {
  const { ms } = bench.run(
    ['time', '-f', '%M', '-o', 'peak', ...ours('build', folder, '-o', `${folder}/out`)],
    env,
  );
  return { ms, megabytes: Number(fs.readFileSync(bench.path('peak'), 'utf8')) / 1000 };
}

/**
 * Returns the median of three builds with nothing to do. The first may still ask cargo, because a
 * build does not trust the times of files that were written just before it.
 */
function buildUnchanged(bench, folder, env) {
  return [0, 1, 2].map(() => buildAll(bench, folder, env)).sort((a, b) => a.ms - b.ms)[1];
}

export function workspaceRows(bench) {
  const env = { RGPU_HOME: bench.path('workspace-cache') };
  bench.remove('workspace-cache');
  bench.run(ours('install', 'hello', '--from-file', bench.backend), env);
  const [names] = ['our-workspace', 'their-workspace'].map((it) => generate(bench, it, CRATES));
  const loop = () =>
    names.reduce((ms, name) => {
      const output = ['--output-dir', `their-workspace/out/${name}`];
      return ms + bench.run(theirs('build', `their-workspace/${name}`, ...output)).ms;
    }, 0);

  const first = [buildAll(bench, 'our-workspace', env).ms, loop()];
  for (const module of names.map((name) => `out/${name}/${name}.spv`)) {
    const [a, b] = ['our', 'their'].map((it) =>
      fs.readFileSync(bench.path(`${it}-workspace`, module)),
    );
    if (!a.equals(b)) throw new Error(`${module} differs from cargo-gpu's`);
  }
  const again = { ours: buildUnchanged(bench, 'our-workspace', env).ms, theirs: loop() };
  return [
    ratioRow(`${CRATES} crates, from no core`, first[0], 'cargo-gpu', first[1], 0.6),
    ratioRow(`${CRATES} crates, nothing changed`, again.ours, 'cargo-gpu', again.theirs, 0.03),
  ];
}

/**
 * Compares a small workspace with a large one. `core` and the dependencies are cached first, so
 * that their fixed cost does not hide the growth.
 */
export function growthRows(bench) {
  bench.run(ours('build', bench.copyExample('ours'), '-o', 'ours/out'));
  const [few, many] = [CRATES / 2, CRATES * 5].map((count) => {
    generate(bench, 'growing', count);
    return { first: buildAll(bench, 'growing'), again: buildUnchanged(bench, 'growing') };
  });
  const against = `${CRATES / 2} crates`;
  const memoryRow = (work, key) => {
    const [megabytes, before] = [many, few].map((it) => Math.round(it[key].megabytes));
    const result = Number((megabytes / before).toFixed(2));
    return {
      work,
      ours: `${megabytes} MB`,
      against: `${against}, ${before} MB`,
      result,
      limit: 1.5,
      met: result <= 1.5,
    };
  };
  return [
    ratioRow('ten times the crates', many.first.ms, against, few.first.ms, 10),
    ratioRow('the same, nothing changed', many.again.ms, against, few.again.ms, 10),
    memoryRow('the largest process', 'first'),
    memoryRow('the same, nothing changed', 'again'),
  ];
}
