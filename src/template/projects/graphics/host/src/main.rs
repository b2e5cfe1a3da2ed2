//! Draws the shader in a window, or with `--png FILE` into that file.

mod picture;
mod printing;
mod renderer;
mod window;

/// The compiled shader and its entry points, which build.rs has written.
mod bindings {
    include!(concat!(env!("OUT_DIR"), "/shader.bindings.rs"));
}

use std::process::ExitCode;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args_os().skip(1).collect();
    let outcome = match &args[..] {
        [] => window::show(),
        [flag, file] if flag == "--png" => picture::save(file.as_ref()),
        _ => Err("give no arguments, or --png FILE".into()),
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
