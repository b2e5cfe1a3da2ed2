// Sets cargo-gpu up to run with our backend and toolchain, for benchmarks and differential tests.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { CURRENT, NO_SERVER, addDefaultToolchain, realToolchain } from './releases.mjs';

export const { version: RELEASE, channel: CHANNEL } = CURRENT;

/** A private rustup home with a copy of the pinned nightly, and the machine's Rust as its default. */
export function makeRustupHome(home) {
  const rustc = (flag) => execFileSync('rustc', [flag], { encoding: 'utf8' }).trim();
  const [sysroot, host] = [rustc('--print=sysroot'), /^host: (.*)/m.exec(rustc('-vV'))[1]];
  const nightly = join(home, 'toolchains', `${CHANNEL}-${host}`);
  if (existsSync(nightly)) return home;
  mkdirSync(nightly, { recursive: true });
  execFileSync('cp', ['-a', '--reflink=auto', `${realToolchain()}/.`, nightly]);
  rmSync(join(nightly, 'lib', 'rustlib', host, 'codegen-backends'), {
    recursive: true,
    force: true,
  });
  addDefaultToolchain(home, { sysroot, host });
  return home;
}

/** The variables that make cargo-gpu use `rustupHome`, and keep its cache in `cacheHome`. */
export function cargoGpuEnvironment(rustupHome, cacheHome) {
  return { RUSTUP_HOME: rustupHome, RUSTUP_DIST_SERVER: NO_SERVER, XDG_CACHE_HOME: cacheHome };
}

/** Puts `dylib` into cargo-gpu's cache, which saves cargo-gpu a quarter of an hour of compiling. */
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
