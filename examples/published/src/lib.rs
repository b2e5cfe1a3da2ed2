//! A compute shader that doubles numbers. It is already compiled, so any stable Rust builds this.
#![no_std]

/// The SPIR-V module. It doubles each `u32` of the storage buffer at set 0, binding 0.
pub const SPIRV: &[u8] = include_bytes!("../compiled/double.spv");

/// The name of the module's entry point.
pub const ENTRY_POINT: &str = "main_cs";
