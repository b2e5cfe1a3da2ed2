// Times `which` and `install` when the backend is already installed.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { CHANNEL } from './cargo-gpu.mjs';
import { interleave, memoryRow, ratioRow } from './measure.mjs';
import { ROOT, testData } from './releases.mjs';
import { ours, theirs } from './setting.mjs';

const RUNS = 41;
const ENTRIES = 1000;
/** Two measurements of the same command can differ by this factor. */
const NOISE = 1.05;
const BARE_NODE = [process.execPath, '-e', '0'];

/** The shader crates of the real projects with the largest lockfiles. */
function largestProjects(count) {
  const corpus = testData('corpus');
  if (!corpus) return [];
  const lockfileSize = (dir) =>
    dir === corpus
      ? 0
      : (fs.statSync(join(dir, 'Cargo.lock'), { throwIfNoEntry: false })?.size ??
        lockfileSize(dirname(dir)));
  const rows = fs.readFileSync(join(corpus, 'expected.tsv'), 'utf8').trim().split('\n').slice(1);
  return rows
    .map((row) => row.split('\t'))
    .map(([repo, , crate]) => ({ repo, dir: join(corpus, repo.replace('/', '+'), crate) }))
    .map(({ repo, dir }) => ({ name: repo.split('/')[1], dir, size: lockfileSize(dir) }))
    .sort((a, b) => b.size - a.size)
    .slice(0, count);
}

/** Makes a cache that has the example's backend among many hard-linked copies of it. */
function crowdedCache(bench) {
  const env = { RGPU_HOME: bench.path('crowded-cache') };
  bench.remove('crowded-cache');
  bench.run(ours('install', 'hello', '--from-file', bench.backend), env);
  const entry = dirname(bench.run(ours('which', 'hello'), env).stdout.trim());
  for (let index = 1; index < ENTRIES; index++) {
    fs.mkdirSync(`${entry}-${index}`);
    for (const name of fs.readdirSync(entry))
      fs.linkSync(join(entry, name), join(`${entry}-${index}`, name));
  }
  return env;
}

export function warmRows(bench) {
  const projects = largestProjects(2);
  for (const { dir } of projects)
    bench.run(ours('install', dir, '--toolchain', CHANNEL, '--from-file', bench.backend));
  const crowded = crowdedCache(bench);
  const script = join(ROOT, 'scripts', 'build-executable.mjs');
  const executable = bench.run([process.execPath, script, 'executable']).stdout.trim();
  const commands = { node: BARE_NODE, theirs: theirs('install', 'hello') };
  for (const command of ['which', 'install']) {
    // The real projects pin other nightlies, so they need --toolchain, and their cargo-gpu could not
    // use this backend.
    const own = command === 'install' ? ['--for', 'none'] : [];
    commands[`${command}, hello`] = ours(command, 'hello');
    for (const { name, dir } of projects)
      commands[`${command}, ${name}`] = ours(command, dir, '--toolchain', CHANNEL, ...own);
  }
  const each = (measure) =>
    Object.fromEntries(Object.entries(commands).map(([name, it]) => [name, () => measure(it)]));

  /** cargo-gpu evicts Node from the processor's caches, so Node runs once before the next measurement. */
  const timed = (command) => {
    const { ms } = bench.run(command);
    if (command === commands.theirs) bench.run(BARE_NODE);
    return ms;
  };
  const ms = interleave(RUNS, {
    ...each(timed),
    executable: () => bench.run([executable, 'which', 'hello']).ms,
    crowded: () => bench.run(ours('which', 'hello'), crowded).ms,
  });
  const megabytes = interleave(
    3,
    each((command) => {
      bench.run(['time', '-f', '%M', '-o', 'peak', ...command]);
      return (Number(fs.readFileSync(bench.path('peak'), 'utf8')) * 1024) / 1e6;
    }),
  );

  const names = Object.keys(commands).slice(2);
  const small = names.filter((name) => name.endsWith('hello'));
  const hungriest = names.toSorted((a, b) => megabytes[b] - megabytes[a])[0];
  return [
    ...names.map((it) => ratioRow(it, ms[it], 'Node', ms.node, small.includes(it) ? 1.3 : 2.5)),
    ratioRow('which, hello, the executable', ms.executable, 'Node', ms.node, 1.5),
    ...small.map((it) => ratioRow(it, ms[it], 'cargo-gpu', ms.theirs, 0.12)),
    ratioRow(`which, ${ENTRIES} entries`, ms.crowded, 'one', ms['which, hello'], NOISE),
    ...[...new Set([small[0], hungriest])].map((it) =>
      memoryRow(it, megabytes[it], megabytes.node, 15),
    ),
  ];
}
