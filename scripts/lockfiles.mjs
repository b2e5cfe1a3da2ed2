// Makes and checks registry/lockfiles/, for the releases whose crate has no Cargo.lock.
// Usage: lockfiles.mjs write VERSION...      needs cargo 1.95 or later
//        lockfiles.mjs accept [VERSION...]   old cargo takes each lockfile as it is
//        lockfiles.mjs compile [VERSION...]  old rustc also compiles the dependencies in it
// The last two take, from RGPU_TEST_OLD_RUST, the newest Rust that is not newer than the release's
// nightly. `.ci/install-old-rust` fills that folder.
import * as fs from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { parse, stringify } from 'smol-toml';
import { fail, inProject, run } from './release-support.mjs';

const BACKEND = 'rustc_codegen_spirv';
/** Crates up to this date compile on the old nightlies. Before it, every ahash 0.7 is yanked. */
const PUBLISHED_BY = '2024-02-15T00:00:00Z';
/**
 * The last stable Rust before the oldest pinned nightly. Using it for all keeps the lockfiles
 * alike.
 */
const OLDEST_RUST = '1.61';
/** These versions are locked because later ones need a newer Rust than their manifests say. */
const HELD_BACK = { jobserver: '0.1.26' };
const SIX_WEEKS = 42 * 24 * 3600 * 1000;

const LOCKFILES = inProject('registry/lockfiles');
const { releases } = JSON.parse(fs.readFileSync(inProject('registry/releases.json'), 'utf8'));
const scratch = fs.mkdtempSync(join(tmpdir(), 'rgpu-lockfiles-'));
process.on('exit', () => fs.rmSync(scratch, { recursive: true, force: true }));

const lockfileOf = (version) => join(LOCKFILES, `${version}.lock`);
const cargo = (args, cwd, env) => run('cargo', args, { cwd, env: { ...process.env, ...env } });

/**
 * Writes the release's manifest as an install would, but with empty code: the real code needs
 * rustc-dev.
 */
function hollowCrate(version, edit = () => undefined) {
  cargo(['info', '--quiet', `${BACKEND}@${version}`], scratch);
  const unpacked = join(process.env.CARGO_HOME ?? join(homedir(), '.cargo'), 'registry', 'src');
  const published = fs
    .readdirSync(unpacked)
    .map((index) => join(unpacked, index, `${BACKEND}-${version}`, 'Cargo.toml'))
    .find(fs.existsSync);
  if (fs.existsSync(join(dirname(published), 'Cargo.lock'))) {
    fail(`${version} has a lockfile of its own`, 'leave that release out');
  }
  const manifest = { ...parse(fs.readFileSync(published, 'utf8')), workspace: {} };
  delete manifest['dev-dependencies'];
  edit(manifest);
  const folder = join(scratch, version);
  fs.mkdirSync(join(folder, 'src'), { recursive: true });
  fs.writeFileSync(join(folder, 'Cargo.toml'), stringify(manifest));
  fs.writeFileSync(join(folder, 'build.rs'), 'fn main() {}');
  fs.writeFileSync(join(folder, 'src', 'lib.rs'), '');
  return folder;
}

function write(version) {
  const folder = hollowCrate(version, (manifest) => {
    manifest.package['rust-version'] = OLDEST_RUST;
    // The first alphas accept any later version of this sibling crate, so it is pinned to theirs.
    manifest.dependencies[`${BACKEND}-types`].version = `=${version}`;
  });
  const args = ['--quiet', '-Zunstable-options', '--publish-time', PUBLISHED_BY];
  cargo(['generate-lockfile', ...args], folder, {
    RUSTC_BOOTSTRAP: '1',
    CARGO_RESOLVER_INCOMPATIBLE_RUST_VERSIONS: 'fallback',
  });
  for (const [name, held] of Object.entries(HELD_BACK))
    cargo(['update', '--quiet', name, '--precise', held], folder);
  fs.mkdirSync(LOCKFILES, { recursive: true });
  fs.copyFileSync(join(folder, 'Cargo.lock'), lockfileOf(version));
  console.log(`${version}: written`);
}

function oldRustFor(version) {
  const folder = process.env.RGPU_TEST_OLD_RUST;
  if (!folder) fail('RGPU_TEST_OLD_RUST is not set', 'name a folder of .ci/install-old-rust');
  const date = Date.parse(releases[version].channel.replace('nightly-', ''));
  const pinned = 67 + Math.floor((date - Date.parse('2022-10-30')) / SIX_WEEKS);
  for (let minor = pinned; minor > 0; minor--) {
    const prefix = resolve(folder, `rust-1.${minor}`);
    if (fs.existsSync(join(prefix, '.complete'))) return prefix;
  }
  return fail(`no Rust is old enough for ${version}`, `.ci/install-old-rust ${folder} 1.${pinned}`);
}

/**
 * The oldest cargos reach crates.io only by cloning its index, so today's cargo fetches for them.
 */
function vendor(folders) {
  const others = folders.slice(1).flatMap((it) => ['--sync', join(it, 'Cargo.toml')]);
  const vendored = join(scratch, 'vendored');
  const args = ['--quiet', '--locked', '--versioned-dirs', '--respect-source-config'];
  cargo(['vendor', ...args, ...others, vendored], folders[0]);
  const source = { 'crates-io': { 'replace-with': 'vendored' }, vendored: { directory: vendored } };
  fs.mkdirSync(join(scratch, '.cargo'));
  fs.writeFileSync(join(scratch, '.cargo', 'config.toml'), stringify({ source }));
}

function check(versions, args, verdict) {
  const rusts = versions.map(oldRustFor);
  const folders = versions.map((version) => {
    const folder = hollowCrate(version);
    fs.copyFileSync(lockfileOf(version), join(folder, 'Cargo.lock'));
    return folder;
  });
  vendor(folders);
  for (const [index, rust] of rusts.entries()) {
    const env = {
      ...process.env,
      RUSTC: join(rust, 'bin', 'rustc'),
      // Build scripts probe for nightly features, and the pinned compilers have them.
      RUSTC_BOOTSTRAP: '1',
      CARGO_TARGET_DIR: join(scratch, basename(rust)),
      CARGO_PROFILE_DEV_DEBUG: 'false',
      // Nothing is linked, so SPIRV-Tools' C++ need not be compiled.
      CXX: 'true',
      AR: 'true',
    };
    const all = [...args, '--quiet', '--frozen', '--all-features'];
    run(join(rust, 'bin', 'cargo'), all, { cwd: folders[index], env });
    console.log(`${versions[index]}: ${verdict} ${basename(rust)}`);
  }
}

const [action, ...named] = process.argv.slice(2);
const unlisted = named.find((version) => !Object.hasOwn(releases, version));
if (unlisted) fail(`${unlisted} is not a listed release`, 'add it with scripts/add-release.mjs');
const versions =
  named.length > 0 ? named : Object.keys(releases).filter((it) => fs.existsSync(lockfileOf(it)));

if (action === 'write' && named.length > 0) named.forEach(write);
else if (action === 'accept') check(versions, ['tree', '--target=all'], 'accepted by');
else if (action === 'compile') check(versions, ['check'], 'compiled by');
else fail('wrong arguments', 'pass write VERSION..., accept [VERSION...] or compile [VERSION...]');
