//! A coloured triangle and a compute kernel. The crate also builds for the CPU.
#![no_std]

use spirv_std::glam::{UVec3, Vec3, Vec4, vec3, vec4};
use spirv_std::spirv;

#[spirv(vertex)]
pub fn main_vs(
    #[spirv(vertex_index)] index: u32,
    #[spirv(position)] position: &mut Vec4,
    colour: &mut Vec3,
) {
    let (x, y) = (index as f32 - 1.0, (index & 1) as f32 * 2.0 - 1.0);
    *position = vec4(x * 0.5, y * -0.5, 0.0, 1.0);
    *colour = vec3(1.0 - index as f32 * 0.5, (index & 1) as f32, index as f32 * 0.5);
}

#[spirv(fragment)]
pub fn main_fs(colour: Vec3, output: &mut Vec4) {
    *output = colour.extend(1.0);
}

/// How often the digits of `number` must be multiplied together until one digit is left.
pub fn persistence(mut number: u32) -> u32 {
    let mut rounds = 0;
    while number >= 10 {
        let mut product = 1;
        while number > 0 {
            product *= number % 10;
            number /= 10;
        }
        number = product;
        rounds += 1;
    }
    rounds
}

/// Replaces each number in the buffer with its persistence.
#[spirv(compute(threads(64)))]
pub fn main_cs(
    #[spirv(global_invocation_id)] id: UVec3,
    #[spirv(storage_buffer, descriptor_set = 0, binding = 0)] numbers: &mut [u32],
) {
    let index = id.x as usize;
    if index < numbers.len() {
        numbers[index] = persistence(numbers[index]);
    }
}
