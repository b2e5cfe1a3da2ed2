#![no_std]

use spirv_std::{glam::Vec4, spirv};

#[spirv(fragment)]
pub fn main_fs(output: &mut Vec4) {
    *output = Vec4::new(1.0, 0.5, 0.0, 1.0);
}
