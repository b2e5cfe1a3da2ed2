#![no_std]

use spirv_std::glam::UVec3;
use spirv_std::spirv;

/// What the host tells the shader. Both use this one definition.
#[repr(C)]
#[derive(Clone, Copy)]
#[cfg_attr(not(target_arch = "spirv"), derive(bytemuck::NoUninit))]
pub struct Settings {
    /// A longer sequence counts as having this many steps.
    pub max_steps: u32,
}

/// How many steps of the Collatz sequence lead from `number` to 1. The host calls this too.
pub fn collatz_steps(mut number: u32) -> u32 {
    let mut steps = 0;
    while number > 1 {
        number = if number & 1 == 0 {
            number / 2
        } else {
            3 * number + 1
        };
        steps += 1;
    }
    steps
}

/// Replaces each number in the buffer with its steps.
#[spirv(compute(threads(64)))]
pub fn main_cs(
    #[spirv(global_invocation_id)] id: UVec3,
    #[spirv(storage_buffer, descriptor_set = 0, binding = 0)] numbers: &mut [u32],
    #[spirv(uniform, descriptor_set = 0, binding = 1)] settings: &Settings,
) {
    let index = id.x as usize;
    // The last workgroup may reach past the end.
    if index < numbers.len() {
        numbers[index] = collatz_steps(numbers[index]).min(settings.max_steps);
    }
}
