//! Records work for the device.

use std::ops::Range;
use std::time::Instant;

use wgpu::Buffer;

use super::context::{Bound, Context};
use crate::Result;

/// Of the work that is timed.
const MOST_REPEATS: usize = 1000;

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

/// The seconds that the recorded work takes at best. It is repeated to fill about `trial_seconds`,
/// because the host's wait alone can take longer than a card's pass over a large lattice.
pub fn seconds_each(
    context: &Context,
    trial_seconds: f64,
    record: impl Fn(&mut Commands),
) -> Result<f64> {
    let trial = |repeats: usize| -> Result<f64> {
        let mut commands = Commands::new(context);
        (0..repeats).for_each(|_| record(&mut commands));
        let start = Instant::now();
        commands.submit();
        context.wait()?;
        Ok(start.elapsed().as_secs_f64())
    };
    // The first one waits for the kernels and the memory.
    trial(1)?;
    let mut repeats = 1;
    loop {
        let seconds = trial(repeats)?;
        if seconds >= trial_seconds / 2.0 || repeats == MOST_REPEATS {
            return Ok(seconds.min(trial(repeats)?) / repeats as f64);
        }
        repeats = ((repeats as f64 * trial_seconds / seconds) as usize).min(MOST_REPEATS);
    }
}
