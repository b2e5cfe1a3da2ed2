//! Compiles `examples/hello` with spirv-builder and the backend that rgpu-toolchain installed.
//! The same lines work in a build script.

use std::error::Error;
use std::process::{Command, Stdio};

use serde_json::Value;
use spirv_builder::SpirvBuilder;

const SHADER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../hello");

fn main() -> Result<(), Box<dyn Error>> {
    // npm installs programs on Windows as batch files.
    let program = if cfg!(windows) { "rgpu-toolchain.cmd" } else { "rgpu-toolchain" };
    // `install --json` prints the same, and installs what is missing.
    let output = Command::new(program)
        .args(["which", SHADER, "--json"])
        .stderr(Stdio::inherit())
        .output()?;
    let found: Value = serde_json::from_slice(&output.stdout)?;
    let backend = found["backend"]["path"].as_str().ok_or("no backend")?;
    // rustup takes a toolchain's folder as well as its name.
    let toolchain = found["toolchain"]["sysroot"].as_str().ok_or("no toolchain")?;

    let mut builder =
        SpirvBuilder::new(SHADER, "spirv-unknown-vulkan1.2").rustc_codegen_spirv_location(backend);
    builder.toolchain_overwrite = Some(toolchain.to_owned());
    println!("{}", builder.build()?.module.unwrap_single().display());
    Ok(())
}
