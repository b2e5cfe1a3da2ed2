//! One entry point for each stage, with loops, images, atomics and subgroups among them.
#![no_std]

use spirv_std::arch::*;
use spirv_std::glam::{UVec2, UVec3, Vec2, Vec3, Vec4};
use spirv_std::memory::{Scope, Semantics};
use spirv_std::ray_tracing::{AccelerationStructure, RayFlags};
use spirv_std::{Image, Sampler, spirv};

const RELAXED: u32 = Semantics::NONE.bits();

fn spiral(mut point: Vec2, turns: u32) -> Vec2 {
    for turn in 0..turns {
        point = point.rotate(Vec2::from_angle(turn as f32)) * 0.9;
        if point.length() < 0.01 {
            break;
        }
    }
    point
}

#[spirv(vertex)]
pub fn vertex(place: Vec2, #[spirv(vertex_index)] index: u32, #[spirv(position)] out: &mut Vec4) {
    *out = spiral(place, index).extend(0.0).extend(1.0);
}

#[spirv(tessellation_control(output_vertices = 3))]
pub fn control(#[spirv(tess_level_outer)] levels: &mut [f32; 4]) {
    for edge in 0..4 {
        levels[edge] = 1.0 + edge as f32;
    }
}

#[spirv(tessellation_evaluation(triangles, spacing_equal, vertex_order_cw))]
pub fn evaluation(#[spirv(tess_coord)] place: Vec3, #[spirv(position)] out: &mut Vec4) {
    *out = place.normalize().extend(1.0);
}

#[spirv(geometry(input_points = 1, output_line_strip = 1, output_vertices = 4, invocations = 1))]
pub fn geometry(#[spirv(position)] out: &mut Vec4) {
    for turns in 0..4 {
        *out = spiral(Vec2::ONE, turns).extend(0.0).extend(1.0);
        unsafe { emit_vertex() };
    }
    unsafe { end_primitive() };
}

#[spirv(fragment)]
pub fn fragment(
    place: Vec2,
    #[spirv(descriptor_set = 0, binding = 0)] image: &Image!(2D, type = f32, sampled),
    #[spirv(descriptor_set = 0, binding = 1)] sampler: &Sampler,
    out: &mut Vec4,
) {
    *out = Vec4::ZERO;
    for tap in 0..5 {
        *out += image.sample(*sampler, spiral(place, tap)) * 0.2;
    }
}

#[spirv(compute(threads(64)))]
pub fn compute(
    #[spirv(global_invocation_id)] id: UVec3,
    #[spirv(storage_buffer, descriptor_set = 0, binding = 0)] counts: &mut [u32],
    #[spirv(workgroup)] largest: &mut u32,
    #[spirv(descriptor_set = 0, binding = 1)] image: &Image!(2D, format = rgba32f, sampled = false),
) {
    let sum = subgroup_i_add(id.x) + subgroup_shuffle_xor(id.y, 1);
    unsafe { atomic_u_max::<u32, { Scope::Workgroup as u32 }, RELAXED>(largest, sum) };
    workgroup_memory_barrier_with_group_sync();
    if subgroup_elect() {
        let count = &mut counts[id.z as usize];
        unsafe { atomic_i_add::<u32, { Scope::QueueFamily as u32 }, RELAXED>(count, *largest) };
    }
    unsafe { image.write(UVec2::new(id.x, id.y), Vec4::splat(sum as f32)) };
}

#[spirv(task_ext(threads(1)))]
pub fn task() {
    unsafe { emit_mesh_tasks_ext(2, 1, 1) };
}

#[spirv(mesh_ext(threads(1), output_vertices = 3, output_primitives_ext = 1, output_triangles_ext))]
pub fn mesh(#[spirv(position)] corners: &mut [Vec4; 3]) {
    unsafe { set_mesh_outputs_ext(3, 1) };
    for corner in 0..3 {
        corners[corner] = spiral(Vec2::X, corner as u32).extend(0.0).extend(1.0);
    }
}

#[spirv(ray_generation)]
pub fn generation(
    #[spirv(launch_id)] id: UVec3,
    #[spirv(descriptor_set = 0, binding = 0)] scene: &AccelerationStructure,
    #[spirv(ray_payload)] colour: &mut Vec3,
) {
    let way = id.as_vec3();
    unsafe { scene.trace_ray(RayFlags::OPAQUE, 255, 0, 0, 0, Vec3::ZERO, 0.1, way, 9.0, colour) };
}

#[spirv(intersection)]
pub fn intersection(#[spirv(ray_tmin)] nearest: f32) {
    unsafe { report_intersection(nearest + 1.0, 0) };
}

#[spirv(any_hit)]
pub fn any_hit(#[spirv(hit_attribute)] place: &Vec2) {
    if place.x > 0.5 {
        unsafe { ignore_intersection() };
    }
}

#[spirv(closest_hit)]
pub fn closest_hit(
    #[spirv(hit_attribute)] place: &Vec2,
    #[spirv(incoming_ray_payload)] colour: &mut Vec3,
) {
    *colour = spiral(*place, 7).extend(1.0);
}

#[spirv(miss)]
pub fn miss(#[spirv(incoming_ray_payload)] colour: &mut Vec3) {
    *colour = Vec3::Z;
}

#[spirv(callable)]
pub fn callable(#[spirv(incoming_callable_data)] place: &mut Vec2) {
    *place = spiral(*place, 3);
}
