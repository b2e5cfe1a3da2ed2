// The Rust-GPU releases that the real tier and the benchmarks run, and where each finds its
// toolchain and backend. CONTRIBUTING.md describes the order.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

export const ROOT = join(import.meta.dirname, '..', '..');
/** Outlives a run, because what it holds takes minutes to make. */
export const WORK = join(ROOT, 'target', 'real-tier');
export const BUILT_CACHE = join(WORK, 'cache');
const BACKEND_FILE = 'librustc_codegen_spirv.so';

const pins = JSON.parse(fs.readFileSync(join(ROOT, 'registry', 'releases.json'), 'utf8')).releases;

export const CURRENT = {
  version: '0.11.0',
  minor: 99,
  channel: pins['0.11.0'].channel,
  packedBackend: `1.99/${BACKEND_FILE}.xz`,
};
export const ALPHA = {
  version: '0.10.0-alpha.1',
  minor: 96,
  channel: pins['0.10.0-alpha.1'].channel,
  packedBackend: `${BACKEND_FILE}.xz`,
};
export const RELEASES = [CURRENT, ALPHA];

/** A path in the optional test data, or null when that does not have it. */
export function testData(...parts) {
  const folder = process.env.RGPU_TEST_DATA;
  const path = folder && resolve(folder, ...parts);
  return path && fs.existsSync(path) ? path : null;
}

const output = (program, args, env) =>
  execFileSync(program, args, {
    env: { ...process.env, ...env },
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  }).trim();
const list = (folder) => (fs.existsSync(folder) ? fs.readdirSync(folder) : []);

/** Reads rustup's folder, since asking rustup could make it install. */
function rustupNightly({ channel }) {
  const root = resolve(process.env.RUSTUP_HOME || join(homedir(), '.rustup'), 'toolchains');
  const name = list(root).find((it) => it.startsWith(`${channel}-`));
  return name && join(root, name);
}

function compiledFromDebian({ minor }) {
  return join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), `rust-1.${minor}-debian`);
}

export function hasRustcDev(toolchain) {
  const rustlib = join(toolchain, 'lib', 'rustlib');
  return fs
    .readdirSync(rustlib, { withFileTypes: true })
    .filter((it) => it.isDirectory())
    .flatMap(({ name }) => list(join(rustlib, name, 'lib')))
    .some((name) => name.startsWith('librustc_middle-'));
}

function toolchainThatBuilds(release) {
  return [rustupNightly(release), compiledFromDebian(release)].find(
    (folder) =>
      folder &&
      ['bin/rustc', 'lib/rustlib/src'].every((it) => fs.existsSync(join(folder, it))) &&
      hasRustcDev(folder),
  );
}

/** Why this machine cannot run the release, or null when it can. */
export function whyUnavailable(release) {
  if (process.platform !== 'linux') return 'the real backend is tested on Linux only';
  if (testData('toolchain') || toolchainThatBuilds(release)) return null;
  return (
    `Rust-GPU ${release.version} needs RGPU_TEST_DATA, or \`rustup toolchain install ` +
    `${release.channel} -c rust-src -c rustc-dev -c llvm-tools\``
  );
}

/** The folder of a toolchain that runs the release. Callers only read it. */
export function realToolchain(release = CURRENT) {
  const reason = whyUnavailable(release);
  if (reason) throw new Error(reason);
  const data = testData('toolchain');
  return data ? output(join(data, 'setup'), [`1.${release.minor}`]) : toolchainThatBuilds(release);
}

/** Builds the release's backend from crates.io, unless an earlier run did. */
function builtBackend(release) {
  const install = [join(ROOT, 'dist', 'cli.cjs'), 'install', '--rust-gpu', release.version];
  const how = ['--toolchain', realToolchain(release), '--tools', 'compiled', '--from-source'];
  const args = [...install, ...how, '--no-sysroot', '--json'];
  return JSON.parse(output(process.execPath, args, { RGPU_HOME: BUILT_CACHE })).backend.path;
}

/** The release's backend for `realToolchain`: ready-made in the test data, else built. */
export function realBackend(release = CURRENT) {
  const data = testData('toolchain');
  if (!data) return builtBackend(release);
  const dylib = join(WORK, release.version, BACKEND_FILE);
  if (!fs.existsSync(dylib)) {
    // Test files run side by side.
    const staged = `${dylib}.${process.pid}`;
    const packed = join(data, release.packedBackend);
    fs.mkdirSync(dirname(dylib), { recursive: true });
    fs.writeFileSync(staged, execFileSync('xz', ['-dc', packed], { maxBuffer: 1 << 28 }));
    fs.renameSync(staged, dylib);
  }
  return dylib;
}
