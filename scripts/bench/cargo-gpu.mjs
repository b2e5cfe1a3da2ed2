// Sets cargo-gpu up to run with our backend and toolchain, for benchmarks and differential tests.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { stringify } from 'smol-toml';
import { CURRENT, realToolchain } from './releases.mjs';

export const { version: RELEASE, channel: CHANNEL } = CURRENT;

/** cargo-gpu has rustup install the nightly unless that is listed with all of these. */
const COMPONENTS = ['clippy-preview', 'rust-src', 'rustc-dev', 'llvm-tools-preview'];

/**
 * A private rustup home, with a copy of the real toolchain under the name that cargo-gpu insists
 * on. The machine's Rust is its default, and lends the manifest by which rustup lists components.
 */
export function makeRustupHome(home) {
  const rustc = (flag) => execFileSync('rustc', [flag], { encoding: 'utf8' }).trim();
  const [stable, host] = [rustc('--print=sysroot'), /^host: (.*)/m.exec(rustc('-vV'))[1]];
  const nightly = join(home, 'toolchains', `${CHANNEL}-${host}`);
  if (existsSync(nightly)) return home;
  mkdirSync(nightly, { recursive: true });
  execFileSync('cp', ['-a', '--reflink=auto', `${realToolchain()}/.`, nightly]);
  rmSync(join(nightly, 'lib', 'rustlib', host, 'codegen-backends'), {
    recursive: true,
    force: true,
  });
  symlinkSync(stable, join(home, 'toolchains', `stable-${host}`));
  writeFileSync(
    join(home, 'settings.toml'),
    `version = "12"\ndefault_toolchain = "stable-${host}"\n`,
  );

  const [from, to] = [stable, nightly].map((it) => join(it, 'lib', 'rustlib'));
  for (const name of ['multirust-channel-manifest.toml', 'rust-installer-version'])
    copyFileSync(join(from, name), join(to, name));
  const names = ['rustc', 'cargo', 'rust-std', ...COMPONENTS];
  writeFileSync(join(to, 'components'), names.map((name) => `${name}\n`).join(''));
  const components = names.map((pkg) => ({
    pkg,
    target: pkg === 'rust-src' ? '*' : host,
    is_extension: COMPONENTS.includes(pkg),
  }));
  writeFileSync(join(to, 'multirust-config.toml'), stringify({ config_version: '1', components }));
  return home;
}

/** cargo-gpu keeps its cache in `cacheHome`. */
export function cargoGpuEnvironment(rustupHome, cacheHome) {
  return {
    RUSTUP_HOME: rustupHome,
    XDG_CACHE_HOME: cacheHome,
    RUSTC_BOOTSTRAP: '1',
    RUSTGPU_SKIP_TOOLCHAIN_CHECK: '1',
  };
}

/** Left alone, cargo-gpu would take a quarter of an hour to build its own. */
export function fillCargoGpuCache(cacheHome, dylib) {
  const folder = join(cacheHome, 'rust-gpu', 'codegen', RELEASE.replaceAll('.', '_'));
  mkdirSync(join(folder, 'src'), { recursive: true });
  copyFileSync(dylib, join(folder, basename(dylib)));
  writeFileSync(join(folder, 'src', 'lib.rs'), '');
  writeFileSync(
    join(folder, 'Cargo.toml'),
    `[package]
name = "backend"
version = "0.0.0"
edition = "2021"

[dependencies]
rustc_codegen_spirv = "=${RELEASE}"

[workspace]
`,
  );
}
