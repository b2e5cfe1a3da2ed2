// Sets cargo-gpu up to run with our backend and toolchain, for benchmarks and differential tests.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';

export const RELEASE = '0.10.0-alpha.1';
export const CHANNEL = 'nightly-2026-04-11';

/** Lists the 1.96.0 toolchain in a private rustup home under the name that cargo-gpu insists on. */
const AS_NIGHTLY = join(import.meta.dirname, '../../../shared/toolchain/as-nightly');

export const canMakeRustupHome = existsSync(AS_NIGHTLY);

export function makeRustupHome(folder) {
  return execFileSync(AS_NIGHTLY, [folder], { encoding: 'utf8' }).trim();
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

/** Left alone, cargo-gpu would take twenty minutes, and build the backend of a later release. */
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
