// Loads one shader module as wgpu's `create_shader_module` does, for `--validate wgpu`. This program
// must compile with every naga from 0.19 on. src/shader/validate/run-checker.ts runs it.
//
// The argument is `spirv` or `wgsl`, and stdin has the module in hexadecimal. Each line of the
// output starts with a word that says what it holds:
//
//   error TEXT   Why naga refuses the module. Each further such line is the cause of the last.
//   panic TEXT   naga has panicked.
//   at OFFSET    A byte of the module that the error or the panic is about.
//   ok           naga accepts the module. With a second argument, the module follows as WGSL.
use std::error::Error;
use std::io::Read;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use naga::valid::{Capabilities, ValidationFlags, Validator};

/// naga's SPIR-V parser does not say where it failed, so we count the words that it has taken.
static WORDS_TAKEN: AtomicUsize = AtomicUsize::new(0);

fn print_line(kind: &str, text: impl ToString) {
    println!("{kind} {}", text.to_string().replace('\n', " "));
}

fn print_parser_position() {
    if let Some(last) = WORDS_TAKEN.load(Relaxed).checked_sub(1) {
        print_line("at", last * 4);
    }
}

fn print_error(error: &dyn Error, spans: impl Iterator<Item = naga::Span>) {
    for cause in std::iter::successors(Some(error), |it| (*it).source()) {
        print_line("error", cause);
    }
    print_parser_position();
    for range in spans.filter_map(|span| span.to_range()) {
        print_line("at", range.start);
    }
}

fn parse_spirv(bytes: &[u8]) -> Option<naga::Module> {
    let options = naga::front::spv::Options {
        adjust_coordinate_space: false,
        strict_capabilities: true,
        ..Default::default()
    };
    let words = bytes.chunks_exact(4).map(|word| {
        WORDS_TAKEN.fetch_add(1, Relaxed);
        u32::from_le_bytes([word[0], word[1], word[2], word[3]])
    });
    let parsed = naga::front::spv::Frontend::new(words, &options).parse();
    let module = parsed.map_err(|error| print_error(&error, std::iter::empty()));
    WORDS_TAKEN.store(0, Relaxed);
    module.ok()
}

fn parse_wgsl(bytes: &[u8]) -> Option<naga::Module> {
    naga::front::wgsl::parse_str(&String::from_utf8_lossy(bytes))
        .map_err(|error| print_error(&error, error.labels().map(|label| label.0)))
        .ok()
}

fn check(bytes: &[u8], is_spirv: bool, wants_wgsl: bool) -> Option<String> {
    let module = if is_spirv {
        parse_spirv(bytes)
    } else {
        parse_wgsl(bytes)
    }?;
    // The device is unknown, so it is taken to have every optional feature.
    let info = Validator::new(ValidationFlags::all(), Capabilities::all())
        .validate(&module)
        .map_err(|error| print_error(&error, error.spans().map(|label| label.0)))
        .ok()?;
    if !wants_wgsl {
        return Some(String::new());
    }
    naga::back::wgsl::write_string(&module, &info, naga::back::wgsl::WriterFlags::empty())
        .map_err(|error| print_error(&error, std::iter::empty()))
        .ok()
}

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let mut hex = String::new();
    std::io::stdin().read_to_string(&mut hex).unwrap();
    let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    let bytes: Vec<u8> = (0..hex.len()).step_by(2).map(byte).collect();

    std::panic::set_hook(Box::new(|panic| {
        print_line("panic", panic);
        print_parser_position();
    }));
    // naga is compiled without optimisation here, and then needs far more stack than usual.
    let checking = std::thread::Builder::new()
        .stack_size(256 << 20)
        .spawn(move || check(&bytes, args[0] == "spirv", args.len() > 1))
        .unwrap();
    if let Ok(Some(wgsl)) = checking.join() {
        print!("ok\n{wgsl}");
    }
}
