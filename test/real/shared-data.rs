//! Shares data with the host in every way that WGSL also allows.
#![no_std]

use spirv_std::glam::{IVec2, Mat4, UVec4, Vec2, Vec3, Vec4};
use spirv_std::{Image, Sampler, spirv};

/// The linker merges `Extent` and `Span`, since they have the same offsets.
#[repr(C)]
pub struct Extent {
    pub width: u32,
    pub height: u32,
}

#[repr(C)]
pub struct Span {
    pub first: u32,
    pub last: u32,
}

pub mod scene {
    use super::*;

    #[repr(C)]
    pub struct Light {
        pub colour: Vec4,
        pub r#type: u32,
    }

    #[repr(C)]
    pub struct Scene {
        pub view: Mat4,
        pub lights: [Light; 2],
        pub extent: Extent,
    }
}

#[repr(C)]
pub struct Pair<T>(pub T, pub T, pub f32);

#[spirv(compute(threads(1)))]
pub fn count(
    #[spirv(storage_buffer, descriptor_set = 0, binding = 0)] sums: &mut [u32],
    #[spirv(storage_buffer, descriptor_set = 0, binding = 1)] spans: &[Span],
    #[spirv(storage_buffer, descriptor_set = 1, binding = 0)] scene: &scene::Scene,
    #[spirv(storage_buffer, descriptor_set = 1, binding = 1)] _unused: &[Vec4],
    #[spirv(push_constant)] pair: &Pair<u32>,
    #[spirv(spec_constant(id = 4, default = 9))] step: u32,
) {
    let light = &scene.lights[sums[1] as usize];
    sums[0] = spans[0].last + light.r#type + scene.extent.width + pair.1 * step;
}

#[spirv(vertex)]
pub fn place(
    position: Vec3,
    _unused: f32,
    joints: UVec4,
    #[spirv(location = 7)] shift: IVec2,
    weight: f32,
    #[spirv(vertex_index)] index: u32,
    #[spirv(uniform, descriptor_set = 0, binding = 0)] extent: &Extent,
    #[spirv(position)] out: &mut Vec4,
) {
    let sum = joints.x + index + extent.height + shift.y as u32;
    *out = position.extend(weight * sum as f32);
}

#[spirv(fragment)]
pub fn paint(
    at: Vec2,
    #[spirv(descriptor_set = 2, binding = 0)] layers: &Image!(2D, type = f32, sampled, arrayed),
    #[spirv(descriptor_set = 2, binding = 1)] sampler: &Sampler,
    out: &mut Vec4,
) {
    *out = layers.sample(*sampler, at.extend(1.0));
}
