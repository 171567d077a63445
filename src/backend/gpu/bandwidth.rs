//! Measures the bandwidth of a device's memory. A kernel does the copying, since the API's own
//! copy may go to a slower engine.

use wgpu::BufferUsages;

use super::case;
use super::commands::seconds_each;
use super::context::Context;
use super::shader::{Entry, Source};
use super::variant::Variant;
use crate::Result;
use crate::model::Form;

const THREADS: usize = 256;
const GROUP_BYTES: usize = THREADS * size_of::<[u32; 4]>();
const TRIAL_SECONDS: f64 = 0.1;

pub fn copy_source(variant: &Variant) -> Source {
    Source::new(Entry::Copy, variant).count("THREADS", THREADS)
}

/// Bytes read plus bytes written in a second, between two arrays of about that many `bytes`.
pub fn of_a_copy(context: &Context, bytes: usize) -> Result<f64> {
    let limits = &context.limits;
    let groups = (bytes.min(limits.max_storage_buffer_binding_size as usize) / GROUP_BYTES)
        .clamp(1, limits.max_compute_workgroups_per_dimension as usize);
    let buffer = || context.buffer(groups * GROUP_BYTES, BufferUsages::STORAGE);
    let (one, other) = (buffer()?, buffer()?);
    let problem = case::problem([1; 3], Form::Two, 3, 0.0);
    let kernel = context.kernel(&copy_source(&Variant::new(&problem, context.precision)))?;
    let ways = [[&one, &other], [&other, &one]].map(|buffers| context.bind(&kernel, &buffers));
    let seconds = seconds_each(context, TRIAL_SECONDS, |commands| {
        for way in &ways {
            commands.dispatch(way, [groups as u32, 1]);
        }
    })?;
    Ok((4 * groups * GROUP_BYTES) as f64 / seconds)
}
