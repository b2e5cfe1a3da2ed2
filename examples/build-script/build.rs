use std::process::Command;

fn main() {
    // npm installs programs on Windows as batch files.
    let program = if cfg!(windows) { "rgpu-toolchain.cmd" } else { "rgpu-toolchain" };
    let status = Command::new(program)
        .args(["build", "../hello", "--build-script"])
        .status()
        .expect("rgpu-toolchain should be on PATH");
    assert!(status.success(), "the shader did not compile");
}
