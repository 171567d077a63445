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
    /// The compute passes and the dispatches that have been recorded since the last submission.
    passes: u32,
    dispatches: u32,
    most_dispatches: u32,
}

impl<'a> Commands<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self {
            context,
            pass: None,
            encoder: None,
            passes: 0,
            dispatches: 0,
            most_dispatches: u32::MAX,
        }
    }

    /// It submits by itself whenever it has so many `dispatches`.
    pub fn submitting_every(self, dispatches: u32) -> Self {
        Self {
            most_dispatches: dispatches,
            ..self
        }
    }

    fn end_pass(&mut self) {
        if self.pass.is_some() {
            let context = self.context;
            self.select(&context.tally().kernel)
                .dispatch_workgroups(1, 1, 1);
            self.pass = None;
            self.passes += 1;
        }
    }

    /// Makes sure that the device's tally moves on here.
    pub fn sign_off(&mut self) {
        let context = self.context;
        self.select(&context.tally().kernel);
        self.end_pass();
    }

    pub fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        self.end_pass();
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
        self.dispatches += 1;
        if self.dispatches == self.most_dispatches {
            self.submit();
        }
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

    /// Hands the device what has been recorded and written so far, without waiting. It gives the tally that
    /// the device is to have after that.
    pub fn submit(&mut self) -> u32 {
        self.end_pass();
        let recorded = self.encoder.take().map(wgpu::CommandEncoder::finish);
        let mut submitted = self.context.tally().submitted.lock().unwrap();
        let passes = *submitted..submitted.wrapping_add(self.passes);
        let is_abandoned =
            (self.context.switches.abandon_pass).is_some_and(|pass| passes.contains(&pass));
        self.context
            .queue
            .submit(recorded.filter(|_| !is_abandoned));
        (*submitted, self.passes, self.dispatches) = (passes.end, 0, 0);
        passes.end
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
