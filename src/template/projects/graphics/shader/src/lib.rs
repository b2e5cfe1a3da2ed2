#![no_std]

use spirv_std::glam::{Vec2, Vec4, Vec4Swizzles, vec2, vec3, vec4};
use spirv_std::spirv;

/// What the host tells the shader. Both use this one definition.
#[repr(C)]
#[derive(Clone, Copy)]
#[cfg_attr(not(target_arch = "spirv"), derive(bytemuck::NoUninit))]
pub struct Frame {
    pub width: f32,
    pub height: f32,
    pub seconds: f32,
}

/// A Julia set, brighter where a point takes longer to fly away.
#[spirv(fragment)]
pub fn main_fs(
    #[spirv(frag_coord)] pixel: Vec4,
    #[spirv(uniform, descriptor_set = 0, binding = 0)] frame: &Frame,
    colour: &mut Vec4,
) {
    let seed = vec2(-0.8, 0.166) + 0.01 * Vec2::from_angle(frame.seconds * 0.5);
    let mut point = (2.0 * pixel.xy() - vec2(frame.width, frame.height)) / frame.height;
    let mut glow = 0.0;
    for _ in 0..120 {
        point = (point.rotate(point) + seed).clamp_length_max(1000.0);
        glow += 0.012 / (1.0 + point.length_squared());
    }
    *colour = (glow * vec3(12.0 * glow * glow, 2.4 * glow, 0.8)).extend(1.0);
}

/// One triangle that covers the whole picture.
#[spirv(vertex)]
pub fn main_vs(#[spirv(vertex_index)] index: u32, #[spirv(position)] position: &mut Vec4) {
    let corner = vec2((index & 1) as f32, (index >> 1) as f32) * 4.0 - 1.0;
    *position = vec4(corner.x, corner.y, 0.0, 1.0);
}
