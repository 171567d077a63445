//! Records work for the device.

use std::ops::Range;
use std::time::Instant;

use wgpu::Buffer;

use super::context::{Bound, Context};
use crate::Result;

/// Some bytes of a buffer.
#[derive(Clone)]
pub struct Span<'a> {
    pub buffer: &'a Buffer,
    pub bytes: Range<usize>,
}

impl<'a> Span<'a> {
    pub fn whole(buffer: &'a Buffer) -> Self {
        Self {
            buffer,
            bytes: 0..buffer.size() as usize,
        }
    }

    pub fn write(&self, context: &Context, contents: &[u8]) {
        context
            .queue
            .write_buffer(self.buffer, self.bytes.start as u64, contents);
    }
}

pub struct Commands<'a> {
    pub context: &'a Context,
    // Declared before its encoder, so that it ends first.
    pass: Option<wgpu::ComputePass<'static>>,
    encoder: Option<wgpu::CommandEncoder>,
}

impl<'a> Commands<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self {
            context,
            pass: None,
            encoder: None,
        }
    }

    pub fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        self.pass = None;
        let device = &self.context.device;
        self.encoder
            .get_or_insert_with(|| device.create_command_encoder(&Default::default()))
    }

    fn select(&mut self, bound: &Bound) -> &mut wgpu::ComputePass<'static> {
        let pass = self.pass.take().unwrap_or_else(|| {
            let pass = self.encoder().begin_compute_pass(&Default::default());
            pass.forget_lifetime()
        });
        let pass = self.pass.insert(pass);
        pass.set_pipeline(&bound.pipeline);
        pass.set_bind_group(0, &bound.buffers, &[]);
        pass
    }

    pub fn dispatch(&mut self, bound: &Bound, [across, down]: [u32; 2]) {
        self.select(bound).dispatch_workgroups(across, down, 1);
    }

    /// The device reads the size from `sizes`, at `offset`, when it gets there.
    pub fn dispatch_indirect(&mut self, bound: &Bound, sizes: &Buffer, offset: usize) {
        self.select(bound)
            .dispatch_workgroups_indirect(sizes, offset as u64);
    }

    pub fn copy(&mut self, from: &Span, to: &Span) {
        self.encoder().copy_buffer_to_buffer(
            from.buffer,
            from.bytes.start as u64,
            to.buffer,
            to.bytes.start as u64,
            from.bytes.len() as u64,
        );
    }

    /// Hands the device what has been recorded and written so far, without waiting.
    pub fn submit(&mut self) {
        self.pass = None;
        let recorded = self.encoder.take().map(wgpu::CommandEncoder::finish);
        self.context.queue.submit(recorded);
    }
}

/// The seconds that the recorded work takes at best, of `trials` tries after one to warm up.
pub fn best_time(context: &Context, trials: usize, record: impl Fn(&mut Commands)) -> Result<f64> {
    let mut best = f64::INFINITY;
    for trial in 0..=trials {
        let mut commands = Commands::new(context);
        record(&mut commands);
        let start = Instant::now();
        commands.submit();
        context.wait()?;
        if trial > 0 {
            best = best.min(start.elapsed().as_secs_f64());
        }
    }
    Ok(best)
}
