//! The pipeline that runs the shader, for a window and a file alike.

use shader::Frame;

use crate::Result;
use crate::bindings::main_fs::resources::FRAME;
use crate::bindings::{self, main_fs, main_vs};
use crate::printing;

// This fails to compile if the struct lies in memory one way on the GPU and another way here.
bindings::assert_layout!(Frame, Frame);

pub fn find_adapter(
    instance: &wgpu::Instance,
    surface: Option<&wgpu::Surface>,
) -> Result<wgpu::Adapter> {
    let options = wgpu::RequestAdapterOptions {
        compatible_surface: surface,
        ..Default::default()
    };
    pollster::block_on(instance.request_adapter(&options))
        .map_err(|error| format!("{error}\nInstall a driver for Vulkan, Metal or DX12.").into())
}

pub struct Renderer {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pipeline: wgpu::RenderPipeline,
    frame: wgpu::Buffer,
    bind_group: wgpu::BindGroup,
}

impl Renderer {
    pub fn new(adapter: &wgpu::Adapter, format: wgpu::TextureFormat) -> Result<Self> {
        let (device, queue) =
            pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
                required_features: printing::features(),
                ..Default::default()
            }))?;
        let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
            label: Some("shader"),
            source: wgpu::util::make_spirv(bindings::SPIRV),
        });
        let pipeline = device.create_render_pipeline(&wgpu::RenderPipelineDescriptor {
            label: None,
            // wgpu derives the layout from the shader.
            layout: None,
            vertex: wgpu::VertexState {
                module: &module,
                entry_point: Some(main_vs::NAME),
                compilation_options: Default::default(),
                buffers: &[],
            },
            fragment: Some(wgpu::FragmentState {
                module: &module,
                entry_point: Some(main_fs::NAME),
                compilation_options: Default::default(),
                targets: &[Some(format.into())],
            }),
            primitive: Default::default(),
            depth_stencil: None,
            multisample: Default::default(),
            multiview_mask: None,
            cache: None,
        });

        let frame = device.create_buffer(&wgpu::BufferDescriptor {
            label: Some("frame"),
            size: size_of::<Frame>() as u64,
            usage: wgpu::BufferUsages::UNIFORM | wgpu::BufferUsages::COPY_DST,
            mapped_at_creation: false,
        });
        let bind_group = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(FRAME.set),
            entries: &[wgpu::BindGroupEntry {
                binding: FRAME.binding,
                resource: frame.as_entire_binding(),
            }],
        });
        Ok(Self {
            device,
            queue,
            pipeline,
            frame,
            bind_group,
        })
    }

    pub fn draw(&self, texture: &wgpu::Texture, seconds: f32) {
        let frame = Frame {
            width: texture.width() as f32,
            height: texture.height() as f32,
            seconds,
        };
        self.queue
            .write_buffer(&self.frame, 0, bytemuck::bytes_of(&frame));

        // The shader's colours are linear, and this view encodes them for the screen.
        let view = texture.create_view(&wgpu::TextureViewDescriptor {
            format: Some(texture.format().add_srgb_suffix()),
            ..Default::default()
        });
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_render_pass(&wgpu::RenderPassDescriptor {
            color_attachments: &[Some(wgpu::RenderPassColorAttachment {
                view: &view,
                depth_slice: None,
                resolve_target: None,
                ops: Default::default(),
            })],
            ..Default::default()
        });
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(FRAME.set, &self.bind_group, &[]);
        pass.draw(0..3, 0..1);
        drop(pass);
        self.queue.submit([encoder.finish()]);
    }
}
