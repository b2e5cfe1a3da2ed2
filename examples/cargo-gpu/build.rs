// This script knows only cargo-gpu. After `rgpu-toolchain install`, it finds its backend ready.
use cargo_gpu_install::install::Install;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let backend = Install::from_shader_crate("shader".into()).within_build_script().run()?;
    let result = backend.to_spirv_builder("shader", "spirv-unknown-vulkan1.2").build()?;
    println!("cargo:rustc-env=SHADER={}", result.module.unwrap_single().display());
    Ok(())
}
