//! Draws frame after frame into a window, until it is closed.

use std::sync::Arc;
use std::time::Instant;

use wgpu::CurrentSurfaceTexture;
use winit::application::ApplicationHandler;
use winit::event::WindowEvent;
use winit::event_loop::{ActiveEventLoop, EventLoop};
use winit::window::{Window, WindowId};

use crate::Result;
use crate::printing;
use crate::renderer::{Renderer, find_adapter};

pub fn show() -> Result<()> {
    let events = EventLoop::new().map_err(|error| {
        format!("{error}\nWithout a display, run `cargo run -- --png out.png`.")
    })?;
    let mut app = App {
        view: None,
        outcome: Ok(()),
    };
    events.run_app(&mut app)?;
    app.outcome
}

struct App {
    view: Option<View>,
    outcome: Result<()>,
}

impl App {
    fn end(&mut self, events: &ActiveEventLoop, outcome: Result<()>) {
        self.view = None;
        self.outcome = outcome;
        events.exit();
    }
}

impl ApplicationHandler for App {
    fn resumed(&mut self, events: &ActiveEventLoop) {
        match View::open(events) {
            Ok(view) => self.view = Some(view),
            Err(error) => self.end(events, Err(error)),
        }
    }

    fn window_event(&mut self, events: &ActiveEventLoop, _: WindowId, event: WindowEvent) {
        let Some(view) = &mut self.view else { return };
        match event {
            WindowEvent::CloseRequested => self.end(events, Ok(())),
            WindowEvent::Resized(_) => view.configure(),
            WindowEvent::RedrawRequested => {
                if let Err(error) = view.redraw() {
                    self.end(events, Err(error));
                }
            }
            _ => {}
        }
    }
}

struct View {
    window: Arc<Window>,
    surface: wgpu::Surface<'static>,
    config: wgpu::SurfaceConfiguration,
    renderer: Renderer,
    start: Instant,
}

impl View {
    fn open(events: &ActiveEventLoop) -> Result<Self> {
        let attributes = Window::default_attributes().with_title(env!("CARGO_PKG_NAME"));
        let window = Arc::new(events.create_window(attributes)?);
        let display = Box::new(events.owned_display_handle());
        let instance = printing::instance(
            wgpu::InstanceDescriptor::new_with_display_handle_from_env(display),
        );
        let surface = instance.create_surface(window.clone())?;
        let adapter = find_adapter(&instance, Some(&surface))?;
        let mut config = surface
            .get_default_config(&adapter, 1, 1)
            .ok_or("the GPU cannot draw into this window")?;
        let format = config.format.add_srgb_suffix();
        config.view_formats.push(format);
        config.present_mode = wgpu::PresentMode::AutoVsync;
        let mut view = Self {
            window,
            surface,
            config,
            renderer: Renderer::new(&adapter, format)?,
            start: Instant::now(),
        };
        view.configure();
        view.window.request_redraw();
        Ok(view)
    }

    fn configure(&mut self) {
        // A minimised window may have no size, which a surface cannot take.
        let size = self.window.inner_size();
        self.config.width = size.width.max(1);
        self.config.height = size.height.max(1);
        self.surface.configure(&self.renderer.device, &self.config);
    }

    fn redraw(&mut self) -> Result<()> {
        match self.surface.get_current_texture() {
            CurrentSurfaceTexture::Success(frame) | CurrentSurfaceTexture::Suboptimal(frame) => {
                self.renderer
                    .draw(&frame.texture, self.start.elapsed().as_secs_f32());
                self.window.pre_present_notify();
                self.renderer.queue.present(frame);
            }
            CurrentSurfaceTexture::Outdated => self.configure(),
            CurrentSurfaceTexture::Timeout | CurrentSurfaceTexture::Occluded => {}
            CurrentSurfaceTexture::Lost | CurrentSurfaceTexture::Validation => {
                return Err("the window can no longer be drawn into".into());
            }
        }
        self.window.request_redraw();
        Ok(())
    }
}
