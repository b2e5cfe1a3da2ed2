// The Rust-GPU releases that the real tier and the benchmarks run, and where each finds its
// toolchain and backend. CONTRIBUTING.md describes the order.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

export const ROOT = join(import.meta.dirname, '..', '..');
/** This folder is kept between runs, because its contents take minutes to make. */
export const WORK = join(ROOT, 'target', 'real-tier');
export const BUILT_CACHE = join(WORK, 'cache');
const BACKEND_FILE = 'librustc_codegen_spirv.so';
/** The backend needs the first three, and cargo-gpu also insists on clippy. */
const COMPONENTS = 'rust-src,rustc-dev,llvm-tools,clippy';
/** Nothing listens on this port, so a rustup that is pointed at it can download nothing. */
export const NO_SERVER = 'http://127.0.0.1:9';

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

/** Reads the folders of a rustup home, because asking rustup could make it install something. */
function nightlyIn(home, { channel }) {
  const root = resolve(home, 'toolchains');
  const name = list(root).find((it) => it.startsWith(`${channel}-`));
  return name && join(root, name);
}

export function hasRustcDev(toolchain) {
  const rustlib = join(toolchain, 'lib', 'rustlib');
  return fs
    .readdirSync(rustlib, { withFileTypes: true })
    .filter((it) => it.isDirectory())
    .flatMap(({ name }) => list(join(rustlib, name, 'lib')))
    .some((name) => name.startsWith('librustc_middle-'));
}

/** The release's pinned nightly in the user's own rustup, if it can build the backend. */
function usersNightly(release) {
  const folder = nightlyIn(process.env.RUSTUP_HOME || join(homedir(), '.rustup'), release);
  const has = (path) => fs.existsSync(join(folder, path));
  return folder && has('bin/rustc') && has('lib/rustlib/src') && hasRustcDev(folder) && folder;
}

/** Why this machine cannot run the release, or null when it can. */
export function whyUnavailable(release) {
  if (process.platform !== 'linux') return 'the real backend is tested on Linux only';
  if (testData('toolchain') || usersNightly(release)) return null;
  return (
    `Rust-GPU ${release.version} needs RGPU_TEST_DATA, or ` +
    `\`rustup toolchain install ${release.channel} -c ${COMPONENTS}\``
  );
}

/** The `file:` URL from which rustup installs the test data's nightly, or null without that data. */
export function testDataServer() {
  const program = testData('toolchain', 'dist');
  return program && output(program, []);
}

/** Has rustup install the test data's nightly into a home of ours, unless an earlier run did. */
function installedNightly() {
  const home = join(WORK, 'rustup');
  if (fs.existsSync(home)) return nightlyIn(home, CURRENT);
  // Several test files may get here at once, so each installs apart and the first rename wins.
  const staged = `${home}.${process.pid}`;
  const install = ['toolchain', 'install', CURRENT.channel, '--no-self-update'];
  try {
    execFileSync('rustup', [...install, '--profile', 'minimal', '--component', COMPONENTS], {
      env: { ...process.env, RUSTUP_HOME: staged, RUSTUP_DIST_SERVER: testDataServer() },
      stdio: 'pipe',
    });
    fs.renameSync(staged, home);
  } catch (error) {
    fs.rmSync(staged, { recursive: true, force: true });
    if (!fs.existsSync(home)) throw error;
  }
  return nightlyIn(home, CURRENT);
}

/**
 * The folder of a toolchain that runs the release. For the current release that is always the
 * pinned nightly, as rustup installed it. Callers must not change the folder.
 */
export function realToolchain(release = CURRENT) {
  const reason = whyUnavailable(release);
  if (reason) throw new Error(reason);
  const data = testData('toolchain');
  if (!data) return usersNightly(release);
  if (release === CURRENT) return installedNightly();
  return output(join(data, 'setup'), [`1.${release.minor}`]);
}

/** Makes the machine's own Rust the default of a private rustup home, for host programs. */
export function addDefaultToolchain(home, { sysroot, host }) {
  fs.mkdirSync(join(home, 'toolchains'), { recursive: true });
  fs.symlinkSync(sysroot, join(home, 'toolchains', `stable-${host}`));
  fs.writeFileSync(
    join(home, 'settings.toml'),
    `version = "12"\ndefault_toolchain = "stable-${host}"\nauto_self_update = "disable"\n`,
  );
}

/** Builds the release's backend from crates.io, unless an earlier run did. */
function builtBackend(release) {
  const install = [join(ROOT, 'dist', 'cli.cjs'), 'install', '--rust-gpu', release.version];
  const args = [...install, '--tools', 'compiled', '--from-source', '--no-sysroot', '--json'];
  return JSON.parse(output(process.execPath, args, { RGPU_HOME: BUILT_CACHE })).backend.path;
}

/** The release's backend for `realToolchain`: ready-made in the test data, else built. */
export function realBackend(release = CURRENT) {
  const data = testData('toolchain');
  if (!data) return builtBackend(release);
  const dylib = join(WORK, release.version, BACKEND_FILE);
  if (!fs.existsSync(dylib)) {
    // Another test file may be unpacking it too, so the file appears only when it is whole.
    const staged = `${dylib}.${process.pid}`;
    const packed = join(data, release.packedBackend);
    fs.mkdirSync(dirname(dylib), { recursive: true });
    fs.writeFileSync(staged, execFileSync('xz', ['-dc', packed], { maxBuffer: 1 << 28 }));
    fs.renameSync(staged, dylib);
  }
  return dylib;
}
