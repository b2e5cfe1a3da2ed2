// Times a signed install over loopback against `curl | tar -xz` plus `rustc -vV`, for the backend
// and for one ten times its size. Needs Linux, nginx, minisign, GNU time and `npm run build`.
// Usage: bench/prebuilt.mjs [RUNS]
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { cpus, loadavg, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { makeRustupHome } from './cargo-gpu.mjs';
import { median } from './measure.mjs';
import { CURRENT, realBackend, realToolchain, whyUnavailable } from './releases.mjs';

const MAX_RATIO = 3;
const MAX_MEGABYTES = 150;
const CLI = fileURLToPath(new URL('../../dist/cli.cjs', import.meta.url));

const runs = Number(process.argv[2] ?? 11);
const problem = runs >= 1 ? whyUnavailable(CURRENT) : 'usage: bench/prebuilt.mjs [RUNS]';
if (problem) {
  console.error(problem);
  process.exit(2);
}
const dylib = realBackend();

const work = fs.mkdtempSync(join(tmpdir(), 'rgpu-bench-'));
const inWork = (...parts) => join(work, ...parts);
// The environment has no proxy, and no extra certificates, which Node would parse at every start.
const env = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: work, RGPU_HOME: inWork('cache') };
const run = (program, ...args) => execFileSync(program, args, { env, cwd: work, stdio: 'pipe' });
const remove = (name) => fs.rmSync(inWork(name), { recursive: true, force: true });

// An install also copies the backend into the toolchain, so HOME gets a rustup with its own nightly.
const sysroot = inWork('.rustup', 'toolchains', basename(realToolchain()));
const backend = ['--rust-gpu', CURRENT.version];
const forget = () => {
  remove('cache');
  for (const host of fs.readdirSync(join(sysroot, 'lib', 'rustlib'), { withFileTypes: true })) {
    const folder = join(sysroot, 'lib', 'rustlib', host.name, 'codegen-backends');
    if (host.isDirectory()) fs.rmSync(folder, { recursive: true, force: true });
  }
};

/** Packs the dylib repeated `copies` times. That file still loads, and compresses like a real backend. */
function pack(copies) {
  const file = inWork(basename(dylib));
  for (let copy = 0; copy < copies; copy++) fs.appendFileSync(file, fs.readFileSync(dylib));
  run(process.execPath, CLI, 'install', ...backend, '--from-file', file, '--no-sysroot');
  run(process.execPath, CLI, 'pack', ...backend, '--out', `site/${copies}`, '--sign', 'secret.key');
  fs.rmSync(file);
  forget();
  return JSON.parse(fs.readFileSync(inWork(`site/${copies}/manifest.json`))).artifacts[0];
}

async function startNginx() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const temporaries = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
  fs.writeFileSync(
    inWork('nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
     http { access_log off; sendfile on; ${temporaries.map((it) => `${it}_temp_path ${it};`).join(' ')}
       server { listen 127.0.0.1:${port}; root site; } }`,
  );
  const args = ['-p', work, '-c', 'nginx.conf', '-e', 'stderr'];
  const server = spawn('nginx', args, { env, stdio: 'inherit' });
  await once(server, 'spawn');
  return { server, site: `http://127.0.0.1:${port}` };
}

/** Returns the time, and the memory of the largest process, which may be the rustc that loads the backend. */
function measure(...command) {
  const start = performance.now();
  run('time', '-f', '%M', '-o', 'peak', ...command);
  const kibibytes = Number(fs.readFileSync(inWork('peak'), 'utf8'));
  return { ms: performance.now() - start, megabytes: (kibibytes * 1024) / 1e6 };
}

function compare(site, copies) {
  const { url, size } = pack(copies);
  const plainly = 'set -o pipefail; curl -fsS "$1" | tar -xz -C plain && "$2" -vV';
  const trust = ['--no-build', '--registry', `${site}/${copies}`, '--trusted-key', 'public.key'];
  const rounds = Array.from({ length: runs + 1 }, () => {
    remove('plain');
    fs.mkdirSync(inWork('plain'));
    const plain = measure(
      'bash',
      '-c',
      plainly,
      '-',
      `${site}/${copies}/${url}`,
      `${sysroot}/bin/rustc`,
    );
    forget();
    return { plain, ours: measure(process.execPath, CLI, 'install', ...backend, ...trust) };
  }).slice(1);
  forget();
  const ratio = median(rounds.map(({ plain, ours }) => ours.ms / plain.ms));
  const peak = Math.max(...rounds.map(({ ours }) => ours.megabytes));
  if (ratio > MAX_RATIO || peak >= MAX_MEGABYTES) process.exitCode = 1;
  return {
    'archive MB': Number((size / 1e6).toFixed(1)),
    'curl, tar, rustc ms': Math.round(median(rounds.map(({ plain }) => plain.ms))),
    'install ms': Math.round(median(rounds.map(({ ours }) => ours.ms))),
    ratio: Number(ratio.toFixed(2)),
    'peak MB': Math.round(peak),
    load: Number(loadavg()[0].toFixed(1)),
  };
}

let nginx;
try {
  makeRustupHome(inWork('.rustup'));
  run('minisign', '-G', '-W', '-s', 'secret.key', '-p', 'public.key');
  nginx = await startNginx();
  console.table({ backend: compare(nginx.site, 1), tenfold: compare(nginx.site, 10) });
  console.log(
    `Medians of ${runs} interleaved runs; ${cpus().length} × ${cpus()[0].model}; Node ${process.version}.`,
  );
  console.log(
    `The bounds, a ratio of ${MAX_RATIO} and ${MAX_MEGABYTES} MB, are ${process.exitCode ? 'NOT ' : ''}met.`,
  );
} finally {
  nginx?.server.kill();
  remove('.');
}
