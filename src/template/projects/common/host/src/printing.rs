//! Shows what the shader prints. With `RGPU_PANIC=print cargo run`, that includes its panics.
//!
//! A shader prints through Vulkan's validation layers, and wgpu passes their messages to `log`.

/// Whether the shader was compiled with the SPIR-V extension that printing needs.
fn shader_prints() -> bool {
    let name = b"SPV_KHR_non_semantic_info";
    let spirv = crate::bindings::SPIRV;
    spirv.windows(name.len()).any(|bytes| bytes == name)
}

/// Creates the instance, with the validation layers on if the shader prints.
pub fn instance(mut descriptor: wgpu::InstanceDescriptor) -> wgpu::Instance {
    if shader_prints() {
        descriptor.flags |= wgpu::InstanceFlags::VALIDATION | wgpu::InstanceFlags::DEBUG_PRINTF;
        // A logger that the program has already set stays, and gets the messages instead.
        if log::set_logger(&Printer).is_ok() {
            log::set_max_level(log::LevelFilter::Debug);
        }
    }
    wgpu::Instance::new(descriptor)
}

/// The features that the device needs for the shader's printing.
pub fn features() -> wgpu::Features {
    if shader_prints() {
        wgpu::Features::DEBUG_PRINTF
    } else {
        wgpu::Features::empty()
    }
}

const NO_LAYERS: &str = "\
warning: the shader cannot print, because Vulkan's validation layers are missing
hint: install the Vulkan SDK, or on Debian and Ubuntu vulkan-validationlayers";

/// Returns the shader's own text, if this message of wgpu carries one.
fn printed_text(message: &str) -> Option<&str> {
    // wgpu marks only the messages of recent layers. Older layers give theirs another name.
    let marked = message.strip_prefix("[shader debugPrintf]");
    let text = marked.or(message.contains("DEBUG-PRINTF").then_some(message))?;
    // Some layers put a header before the text.
    let after_header = text.split_once("| MessageID = ");
    let own = after_header.and_then(|(_, rest)| rest.split_once('|'));
    Some(own.map_or(text, |(_, own)| own))
}

struct Printer;

impl log::Log for Printer {
    fn enabled(&self, metadata: &log::Metadata) -> bool {
        metadata.target().starts_with("wgpu_hal")
    }

    fn log(&self, record: &log::Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let message = record.args().to_string();
        if let Some(text) = printed_text(&message) {
            eprintln!("{}", text.trim());
        } else if message.contains("DEBUG_PRINTF was requested") {
            eprintln!("{NO_LAYERS}");
        } else if record.level() == log::Level::Error {
            eprintln!("error: {message}");
        }
    }

    fn flush(&self) {}
}
