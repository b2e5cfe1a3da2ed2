//! Draws one frame into a PNG file. It needs no display.

use std::path::Path;

use crate::Result;
use crate::printing;
use crate::renderer::{Renderer, find_adapter};

const WIDTH: u32 = 640;
const HEIGHT: u32 = 360;
const FORMAT: wgpu::TextureFormat = wgpu::TextureFormat::Rgba8UnormSrgb;

pub fn save(path: &Path) -> Result<()> {
    let instance =
        printing::instance(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = find_adapter(&instance, None)?;
    let renderer = Renderer::new(&adapter, FORMAT)?;
    let texture = renderer.device.create_texture(&wgpu::TextureDescriptor {
        label: Some("picture"),
        size: wgpu::Extent3d {
            width: WIDTH,
            height: HEIGHT,
            depth_or_array_layers: 1,
        },
        mip_level_count: 1,
        sample_count: 1,
        dimension: wgpu::TextureDimension::D2,
        format: FORMAT,
        usage: wgpu::TextureUsages::RENDER_ATTACHMENT | wgpu::TextureUsages::COPY_SRC,
        view_formats: &[],
        texture_binding_view_dimension: None,
    });
    renderer.draw(&texture, 0.0);

    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, WIDTH, HEIGHT);
    encoder.set_color(png::ColorType::Rgba);
    encoder
        .write_header()?
        .write_image_data(&read_pixels(&renderer, &texture)?)?;
    std::fs::write(path, bytes).map_err(|error| format!("{}: {error}", path.display()))?;
    println!("{} drew {}", adapter.get_info().name, path.display());
    Ok(())
}

fn read_pixels(renderer: &Renderer, texture: &wgpu::Texture) -> Result<Vec<u8>> {
    let Renderer { device, queue, .. } = renderer;
    let row = 4 * WIDTH;
    let padded_row = row.next_multiple_of(wgpu::COPY_BYTES_PER_ROW_ALIGNMENT);
    let buffer = device.create_buffer(&wgpu::BufferDescriptor {
        label: Some("pixels"),
        size: u64::from(padded_row * HEIGHT),
        usage: wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::MAP_READ,
        mapped_at_creation: false,
    });
    let mut encoder = device.create_command_encoder(&Default::default());
    encoder.copy_texture_to_buffer(
        texture.as_image_copy(),
        wgpu::TexelCopyBufferInfo {
            buffer: &buffer,
            layout: wgpu::TexelCopyBufferLayout {
                bytes_per_row: Some(padded_row),
                ..Default::default()
            },
        },
        texture.size(),
    );
    queue.submit([encoder.finish()]);

    // If mapping fails, so does `get_mapped_range`.
    buffer.map_async(wgpu::MapMode::Read, .., |_| {});
    device.poll(wgpu::PollType::wait_indefinitely())?;
    let padded = buffer.get_mapped_range(..)?;
    let rows = padded.chunks(padded_row as usize);
    Ok(rows.flat_map(|it| &it[..row as usize]).copied().collect())
}
