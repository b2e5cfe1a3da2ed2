// Measures reading a project: how time and memory grow with its size, and what it adds to a run
// on the folders given as arguments. Every sample is a new process, as every run of the CLI is.
//   node scripts/bench/resolve.mjs [CRATE_DIR...]
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const SAMPLES = 15;
const MAX_GROWTH = 10;
const CRATES_IO = 'registry+https://github.com/rust-lang/crates.io-index';
const PROBE = `
  const memory = process.resourceUsage().maxRSS;
  const start = performance.now();
  const { readProject } = require('./reader.cjs');
  const { source, uncertainty } = readProject({ dir: process.argv[2] }, { env: process.env, cwd: '.' });
  const ms = performance.now() - start;
  if (!source) throw new Error(uncertainty);
  console.log(JSON.stringify({ ms, mib: (process.resourceUsage().maxRSS - memory) / 1024 }));`;

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

function lockEntry(name, version, source, dependencies) {
  const list = dependencies.map((it) => ` "${it}",\n`).join('');
  return [
    `[[package]]\nname = "${name}"\nversion = "${version}"\n`,
    source ? `source = "${source}"\nchecksum = "${'0'.repeat(64)}"\n` : '',
    list ? `dependencies = [\n${list}]\n` : '',
  ].join('');
}

/** Writes the worst case: one long chain of members, each of which depends on most of the lockfile. */
function writeWorkspace(dir, packages, members) {
  const entries = [lockEntry('spirv-std', '0.9.0', CRATES_IO, [])];
  for (let index = 0; index < packages; index++) {
    const later = [1, 2, 7, 31].map((step) => index + step).filter((it) => it < packages);
    const names = later.map((it) => `crate-${it}`);
    entries.push(lockEntry(`crate-${index}`, '1.0.0', CRATES_IO, names));
  }
  for (let index = 0; index < members; index++) {
    const crates = [0, 1, 2, 3, 4].map((it) => `crate-${index * 5 + it}`);
    const previous = index === 0 ? 'spirv-std' : `member-${index - 1}`;
    const lines = [
      `[package]\nname = "member-${index}"\nversion = "0.1.0"\n[dependencies]`,
      index === 0 ? 'spirv-std = "0.9"' : `${previous} = { path = "../${previous}" }`,
      ...crates.map((name) => `${name} = "1"`),
    ];
    write(join(dir, `crates/member-${index}/Cargo.toml`), lines.join('\n'));
    entries.push(lockEntry(`member-${index}`, '0.1.0', null, [previous, ...crates]));
  }
  write(join(dir, 'Cargo.toml'), '[workspace]\nmembers = ["crates/*"]\n');
  write(join(dir, 'Cargo.lock'), `version = 4\n\n${entries.join('\n')}`);
  return dir;
}

function measure(label, dir) {
  const samples = Array.from({ length: SAMPLES }, () =>
    JSON.parse(execFileSync(process.execPath, [join(scratch, 'probe.cjs'), dir])),
  );
  const sorted = (field) => samples.map((it) => it[field]).sort((a, b) => a - b);
  const [times, sizes] = [sorted('ms'), sorted('mib')];
  const [ms, mib] = [times[SAMPLES >> 1], sizes[SAMPLES >> 1]];
  console.log(`${label}: ${ms.toFixed(1)} ms (best ${times[0].toFixed(1)}), ${mib.toFixed(1)} MiB`);
  return { ms, mib };
}

const scratch = mkdtempSync(join(tmpdir(), 'rgpu-bench-'));
try {
  buildSync({
    entryPoints: [fileURLToPath(new URL('../../src/project/project.ts', import.meta.url))],
    outfile: join(scratch, 'reader.cjs'),
    bundle: true,
    platform: 'node',
    target: 'node20',
  });
  write(join(scratch, 'probe.cjs'), PROBE);
  for (const dir of process.argv.slice(2)) measure(dir, resolve(dir));
  const [, small, large] = [
    [5, 1],
    [500, 50],
    [5000, 500],
  ].map(([packages, members]) => {
    const dir = writeWorkspace(join(scratch, `size-${packages}`), packages, members);
    return measure(`${packages} packages, ${members} members`, dir);
  });
  const [time, memory] = [large.ms / small.ms, large.mib / small.mib];
  console.log(`ten times the size: ${time.toFixed(1)}x the time, ${memory.toFixed(1)}x the memory`);
  if (Math.max(time, memory) > MAX_GROWTH) process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
