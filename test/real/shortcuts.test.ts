// The published crates under a stand-in backend. joined-units.test.ts has them under the real one.
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { TRIMMED_VERSIONS } from '../../src/backend/compile/trimmed-rspirv';
import { CURRENT, describeRelease, realSandbox } from '../support/real';
import type { Files, StandIn } from '../support/stand-in';

/** Runs when rustc loads the backend. */
const ROUND_TRIP = `#[used] #[link_section = ".init_array"]
static ON_LOAD: extern "C" fn() = round_trip;
extern "C" fn round_trip() {
    use rspirv::binary::{Assemble, Disassemble};
    let mut builder = rspirv::dr::Builder::new();
    builder.type_int(32, 1);
    let read = rspirv::dr::load_words(builder.module().assemble()).unwrap();
    std::fs::write(std::env::var("LISTING").unwrap(), read.disassemble()).unwrap();
}`;

/** Installs a stand-in from git, and gives cargo's output with ours. */
async function install(standIn: StandIn, more: Files = {}) {
  const box = realSandbox();
  onTestFinished(() => box.dispose());
  const commit = box.commit('repo', { ...standIn, lockfile: false }, more);
  const env = { LISTING: box.path('listing') };
  const args = ['install', '--git', 'repo', '--rev', commit, '--verbose'];
  const { status, stderr } = await box.run(args, { env });
  expect(status, stderr).toBe(0);
  return { box, stderr };
}

describeRelease(CURRENT, () => {
  test.for(TRIMMED_VERSIONS)('the copy of rspirv %s writes and reads a module', async (version) => {
    const dependencies = `rspirv = "=${version.split('+')[0]}"`;
    const { box, stderr } = await install({ dependencies, library: ROUND_TRIP });
    expect(stderr).toContain(`Compiling rspirv v${version} (${box.home}`);
    expect(stderr).not.toContain('compiled again');
    expect(readFileSync(box.path('listing'), 'utf8')).toContain('OpTypeInt 32 1');
  });

  test("a backend that wants more of `object` than the compiler's has gets its own", async () => {
    const dependencies = `thorin-dwp = "=0.10.0"
      object = { version = "=0.38.1", default-features = false, features = ["build_core", "elf"] }`;
    const source = `#![feature(rustc_private)]
      extern crate rustc_driver;
      pub use object::build;
      #[no_mangle] pub fn __rustc_codegen_backend() { std::process::exit(0) }`;
    const more = { 'crates/rustc_codegen_spirv/src/lib.rs': source };
    const { stderr } = await install({ dependencies }, more);
    expect(stderr).toMatch(
      /compiled again, with its own object and thorin-dwp[^]*Compiling object/,
    );
  });
});
