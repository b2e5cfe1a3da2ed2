// Measures the first `cargo build` in a new checkout of a program that uses spirv-builder, with and
// without `install --for spirv-builder`.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { CHANNEL, RELEASE } from './cargo-gpu.mjs';
import { ratioRow } from './measure.mjs';
import { ours } from './setting.mjs';

/** A program whose build script compiles the shader crate in `hello`, and that prints the module's path. */
export const BUILDER_APP = {
  'Cargo.toml': `[package]
name = "app"
version = "0.1.0"
edition = "2021"

[build-dependencies]
spirv-builder = "=${RELEASE}"

[workspace]
exclude = ["hello"]
`,
  'rust-toolchain.toml': `[toolchain]\nchannel = "${CHANNEL}"\n`,
  'build.rs': `fn main() {
    let built = spirv_builder::SpirvBuilder::new("hello", "spirv-unknown-vulkan1.2").build();
    println!("cargo:rustc-env=MODULE={}", built.unwrap().module.unwrap_single().display());
}
`,
  'src/main.rs': 'fn main() {\n    print!("{}", env!("MODULE"));\n}\n',
};

/** Projects set this profile because an unoptimised backend compiles shaders slowly. */
const OPTIMISED = { CARGO_PROFILE_DEV_BUILD_OVERRIDE_OPT_LEVEL: '3' };

export function spirvBuilderRows(bench) {
  // cargo reads its config from the working folder, which `env -C` changes.
  const cargo = (name, args) => bench.run(['env', '-C', name, 'cargo', ...args], OPTIMISED);
  const firstBuild = (name, prepare) => {
    bench.remove(name);
    bench.copyExample(join(name, 'hello'));
    for (const [file, text] of Object.entries(BUILDER_APP)) {
      fs.mkdirSync(dirname(bench.path(name, file)), { recursive: true });
      fs.writeFileSync(bench.path(name, file), text);
    }
    cargo(name, ['fetch']);
    const ms = prepare() + cargo(name, ['build', '--locked']).ms;
    return { ms, module: fs.readFileSync(cargo(name, ['run', '--locked']).stdout) };
  };
  const setUp = () => bench.run(ours('install', 'aided', '--for', 'spirv-builder')).ms;
  const aided = firstBuild('aided', setUp);
  const unaided = firstBuild('unaided', () => 0);
  if (!aided.module.equals(unaided.module)) throw new Error('the two modules differ');
  return [ratioRow('spirv-builder, new checkout', aided.ms, 'unaided', unaided.ms, 0.25)];
}
