//! Runs the kernel on the GPU, and checks it against the same function on the CPU.

mod printing;

/// The compiled shader and its entry points, which build.rs has written.
mod bindings {
    include!(concat!(env!("OUT_DIR"), "/shader.bindings.rs"));
}

use std::process::ExitCode;

use bindings::main_cs;
use wgpu::util::DeviceExt;

// This fails to compile if the struct lies in memory one way on the GPU and another way here.
bindings::assert_layout!(Settings, shader::Settings);

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// From 159,487 on, some sequences outgrow a `u32`.
const COUNT: u32 = 100_000;
const SETTINGS: shader::Settings = shader::Settings { max_steps: 1000 };

fn main() -> ExitCode {
    if let Err(error) = compare() {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn compare() -> Result<()> {
    let instance =
        printing::instance(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))
        .map_err(|error| format!("{error}\nInstall a driver for Vulkan, Metal or DX12."))?;
    let numbers: Vec<u32> = (1..=COUNT).collect();
    let results = run_kernel(&adapter, &numbers)?;

    for (&number, &on_gpu) in numbers.iter().zip(&results) {
        let on_cpu = shader::collatz_steps(number).min(SETTINGS.max_steps);
        if on_gpu != on_cpu {
            return Err(
                format!("for {number} the GPU gives {on_gpu}, and the CPU {on_cpu}").into(),
            );
        }
    }
    println!(
        "{} agrees with the CPU on {COUNT} numbers.",
        adapter.get_info().name
    );
    if let Some((steps, number)) = results.iter().zip(&numbers).max() {
        println!("{number} takes the most steps: {steps}.");
    }
    Ok(())
}

fn run_kernel(adapter: &wgpu::Adapter, numbers: &[u32]) -> Result<Vec<u32>> {
    let (device, queue) = pollster::block_on(adapter.request_device(&wgpu::DeviceDescriptor {
        required_features: printing::features(),
        ..Default::default()
    }))?;
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: Some("shader"),
        source: wgpu::util::make_spirv(main_cs::SPIRV),
    });
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        // wgpu derives the layout from the shader.
        layout: None,
        module: &module,
        entry_point: Some(main_cs::NAME),
        compilation_options: Default::default(),
        cache: None,
    });

    let storage = device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
        label: Some("numbers"),
        contents: bytemuck::cast_slice(numbers),
        usage: wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_SRC,
    });
    // The CPU cannot read a storage buffer, so the results are copied into this one.
    let results = device.create_buffer(&wgpu::BufferDescriptor {
        label: Some("results"),
        size: storage.size(),
        usage: wgpu::BufferUsages::COPY_DST | wgpu::BufferUsages::MAP_READ,
        mapped_at_creation: false,
    });
    let settings = device.create_buffer_init(&wgpu::util::BufferInitDescriptor {
        label: Some("settings"),
        contents: bytemuck::bytes_of(&SETTINGS),
        usage: wgpu::BufferUsages::UNIFORM,
    });
    let buffers = [
        (main_cs::resources::NUMBERS, &storage),
        (main_cs::resources::SETTINGS, &settings),
    ];
    let set = main_cs::resources::NUMBERS.set;
    let bind_group = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(set),
        entries: &buffers.map(|(resource, buffer)| wgpu::BindGroupEntry {
            binding: resource.binding,
            resource: buffer.as_entire_binding(),
        }),
    });

    let mut encoder = device.create_command_encoder(&Default::default());
    let mut pass = encoder.begin_compute_pass(&Default::default());
    pass.set_pipeline(&pipeline);
    pass.set_bind_group(set, &bind_group, &[]);
    let workgroups = (numbers.len() as u32).div_ceil(main_cs::WORKGROUP_SIZE[0]);
    pass.dispatch_workgroups(workgroups, 1, 1);
    drop(pass);
    encoder.copy_buffer_to_buffer(&storage, 0, &results, 0, None);
    queue.submit([encoder.finish()]);

    // If mapping fails, so does `get_mapped_range`.
    results.map_async(wgpu::MapMode::Read, .., |_| {});
    device.poll(wgpu::PollType::wait_indefinitely())?;
    let bytes = results.get_mapped_range(..)?;
    Ok(bytemuck::cast_slice(&bytes).to_vec())
}
