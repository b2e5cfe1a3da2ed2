// Finds the machine's Rust toolchains, and makes cheap clones of them that a test may change.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  rmSync,
  symlinkSync,
  unlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { platform } from '../../src/support/platform';

const env = { ...process.env, RUSTUP_AUTO_INSTALL: '0' };

function describeRust(...selector: string[]) {
  const rustc = (arg: string) =>
    execFileSync('rustc', [...selector, arg], { env, encoding: 'utf8' });
  const verbose = rustc('-vV');
  const field = (name: string) => new RegExp(`^${name}: (.*)$`, 'm').exec(verbose)![1]!.trim();
  return {
    sysroot: rustc('--print=sysroot').trim(),
    version: verbose.split('\n')[0]!.trim(),
    host: field('host'),
    commit: field('commit-hash'),
    release: field('release'),
  };
}

export type Rust = ReturnType<typeof describeRust>;

/** The machine's own Rust. Tests only read it. */
export const machineRust = describeRust();

/** Returns a rustup toolchain of another version than `machineRust`, if there is one. */
export function otherRust(): Rust | undefined {
  const listed = spawnSync('rustup', ['toolchain', 'list'], { env, encoding: 'utf8' }).stdout ?? '';
  return (listed.match(/^\S+/gm) ?? [])
    .map((name) => describeRust(`+${name}`))
    .find(({ version }) => version !== machineRust.version);
}

function linkOrCopy(from: string, to: string) {
  try {
    linkSync(from, to);
  } catch {
    copyFileSync(from, to);
  }
}

/**
 * Makes a working toolchain in `folder` that is its own sysroot, so that a test can install a
 * backend into it. Its files are links to those of `from`: replace them, and never write into them.
 * rustc finds its sysroot from the real path of its driver, so the driver and the programs are hard
 * links and not symlinks.
 */
export function cloneToolchain(folder: string, from: Pick<Rust, 'sysroot' | 'host'> = machineRust) {
  const share = (path: string, isReal: (name: string) => boolean, skip = /^$/) => {
    mkdirSync(join(folder, path), { recursive: true });
    for (const name of readdirSync(join(from.sysroot, path)).filter((it) => !skip.test(it))) {
      const link = isReal(name) ? linkOrCopy : symlinkSync;
      link(join(from.sysroot, path, name), join(folder, path, name));
    }
  };
  share('bin', () => true, /^(rust-|rustdoc|rustfmt|cargo-fmt)/);
  share('lib', (name) => name.includes('rustc_driver'), /^rustlib$/);
  share(join('lib', 'rustlib', from.host), () => false, /^codegen-backends$/);
  for (const name of ['src', 'rustc-src']) {
    const source = join(from.sysroot, 'lib', 'rustlib', name);
    if (existsSync(source)) symlinkSync(source, join(folder, 'lib', 'rustlib', name));
  }
  return folder;
}

/**
 * Copies the files in which rustup records a toolchain's components, so that it lists the clone's.
 */
export function copyRustupRecords(clone: string, original: string) {
  const [from, to] = [join(original, 'lib', 'rustlib'), join(clone, 'lib', 'rustlib')];
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    if (entry.isFile()) copyFileSync(join(from, entry.name), join(to, entry.name));
  }
}

/**
 * Removes the component rustc-dev from a clone, because users of prebuilt backends lack it. The
 * standard library is in the same folder, and is recognised by the .rlib that each of its crates
 * has.
 */
export function dropRustcDev(clone: string) {
  const libraries = join(clone, 'lib', 'rustlib', machineRust.host, 'lib');
  const original = realpathSync(libraries);
  unlinkSync(libraries);
  mkdirSync(libraries);
  for (const name of readdirSync(original)) {
    if (existsSync(join(original, name.replace(/\.(rmeta|so)$/, '.rlib'))))
      symlinkSync(join(original, name), join(libraries, name));
  }
  rmSync(join(clone, 'lib', 'rustlib', 'rustc-src'), { force: true });
}

export function programOf(toolchain: string, name: string) {
  return join(toolchain, 'bin', name + platform.exeSuffix);
}
