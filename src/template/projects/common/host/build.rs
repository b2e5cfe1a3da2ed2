//! Compiles the shader crate whenever it changes, and writes `shader.bindings.rs` to `OUT_DIR`.

use std::io::ErrorKind;
use std::process::{Command, ExitCode};

fn main() -> ExitCode {
    // On Windows, npm installs a program as a batch file.
    for program in ["rgpu-toolchain", "rgpu-toolchain.cmd"] {
        let args = ["build", "../shader", "--build-script"];
        match Command::new(program).args(args).status() {
            Ok(status) if status.success() => return ExitCode::SUCCESS,
            Ok(_) => return ExitCode::FAILURE,
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => eprintln!("{program} did not start: {error}"),
        }
    }
    eprintln!("error: rgpu-toolchain compiles the shader; install it, and put it on PATH");
    ExitCode::FAILURE
}
