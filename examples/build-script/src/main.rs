//! A program on stable Rust with `examples/hello` inside it.

static SHADER: &[u8] = include_bytes!(env!("hello.spv"));

fn main() {
    let magic = u32::from_le_bytes([SHADER[0], SHADER[1], SHADER[2], SHADER[3]]);
    println!("{} bytes of SPIR-V, magic number {magic:#010x}", SHADER.len());
}
