// Compiles a shader with the backend that release-build.mjs has just built. A backend can load and
// still crash on its first shader, and such a backend must not be signed.
// Usage: release-try-backend.mjs VERSION
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import semver from 'semver';
import { argumentsNamed, fail, rgpu } from './release-support.mjs';

const [version] = argumentsNamed('VERSION');
if (!semver.valid(version)) fail(`"${version}" is not a version`, 'name a Rust-GPU release');

// The shader has an empty spirv-std, because the newest versions of the real one's dependencies do
// not compile with every release. So it spells each attribute as spirv-std's macro would expand it.
const { major, minor } = semver.parse(version);
const spirv = major === 0 && minor < 10 ? 'rust_gpu::spirv' : `rust_gpu::spirv_v${major}_${minor}`;
const FILES = {
  'Cargo.toml': `[package]
name = "trial"
version = "0.1.0"
edition = "2021"

[lib]
crate-type = ["dylib"]

[dependencies]
spirv-std = { path = "spirv-std" }

[workspace]
`,
  'src/lib.rs': `#![no_std]

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}

#[${spirv}(fragment)]
pub fn main_fs(#[${spirv}(flat)] number: u32, bits: &mut u32) {
    let mut rest = number;
    *bits = 0;
    while rest > 0 {
        *bits += rest % 2;
        rest /= 2;
    }
}
`,
  'spirv-std/Cargo.toml': `[package]\nname = "spirv-std"\nversion = "${version}"\nedition = "2021"\n`,
  'spirv-std/src/lib.rs': '#![no_std]\n',
};

const crate = mkdtempSync(join(tmpdir(), 'rgpu-release-'));
process.on('exit', () => rmSync(crate, { recursive: true, force: true, maxRetries: 5 }));
for (const [name, text] of Object.entries(FILES)) {
  mkdirSync(dirname(join(crate, name)), { recursive: true });
  writeFileSync(join(crate, name), text);
}

// The backend runs SPIRV-Tools' validator on the module, so a build that succeeds gives a valid
// one.
const backend = ['--rust-gpu', version, '--tools', 'compiled', '--no-build', '--no-sysroot'];
const build = ['build', crate, ...backend, '--output-dir', join(crate, 'out'), '--yes', '--json'];
const { entryPoints } = JSON.parse(rgpu(build));
if (!entryPoints.some(({ name }) => name === 'main_fs'))
  fail(`Rust-GPU ${version} left the entry point out of the module`, 'do not release this backend');
