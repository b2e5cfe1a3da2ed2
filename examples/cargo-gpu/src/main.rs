//! Prints where the build script left the SPIR-V module.

fn main() {
    println!("{}", env!("SHADER"));
}
