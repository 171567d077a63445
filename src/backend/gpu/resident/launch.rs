//! One submission of the resident kernel, with a workgroup for each job.

use wgpu::BufferUsages;

use super::super::commands::{Commands, Span};
use super::super::context::{Context, Kernel};
use super::super::engine::{Batch, Report};
use super::super::layout::State;
use super::super::staging::Staging;
use super::super::variant::Variant;
use crate::Result;

pub struct Job {
    pub run: Vec<u8>,
    pub arrays: Vec<u8>,
    pub passes_a_dispatch: u32,
    pub batch: Batch,
}

pub struct Done {
    pub arrays: Vec<u8>,
    pub report: Report,
}

impl Job {
    /// Enough passes to finish, with some to spare, but no more than there is time for.
    fn passes(&self, timely: u32) -> u32 {
        let solves = (self.batch.state.end_substep).saturating_mul(self.batch.forecast.passes);
        let expected = solves.saturating_add(self.batch.records as u32);
        expected.min(timely) * 5 / 4 + 8
    }
}

/// Each job's state, told where its table and records are and how much to do in each dispatch.
fn placed_states(jobs: &[Job], timely: u32, dispatches: u32) -> Vec<State> {
    let (mut first_substep, mut first_record) = (0, 0);
    let place = |job: &Job| {
        let state = State {
            first_substep,
            first_record,
            passes_a_dispatch: job.passes(timely).div_ceil(dispatches),
            ..job.batch.state
        };
        first_substep += job.batch.table.rows.len() as u32;
        first_record += job.batch.records as u32;
        state
    };
    jobs.iter().map(place).collect()
}

/// `timely` is the number of passes that there is time for.
pub fn launch(
    context: &Context,
    kernel: &Kernel,
    variant: &Variant,
    jobs: &[Job],
    timely: u32,
) -> Result<Vec<Done>> {
    let record_bytes = variant.record_bytes();
    let needed = |job: &Job| job.passes(timely).div_ceil(job.passes_a_dispatch);
    let dispatches = jobs.iter().map(needed).max().unwrap_or(1);
    let placed = placed_states(jobs, timely, dispatches);

    let joined = |part: fn(&Job) -> &[u8]| {
        let parts: Vec<_> = jobs.iter().map(part).collect();
        context.filled(&parts.concat(), BufferUsages::STORAGE)
    };
    let runs = joined(|job| &job.run)?;
    let table: Vec<_> = jobs.iter().map(|job| job.batch.table.bytes()).collect();
    let table = context.filled(&table.concat(), BufferUsages::STORAGE)?;
    let arrays = joined(|job| &job.arrays)?;
    let states: Vec<_> = placed.iter().map(|state| state.encode(variant)).collect();
    let states = context.filled(&states.concat(), BufferUsages::STORAGE)?;
    let record_count: usize = jobs.iter().map(|job| job.batch.records).sum();
    let records = context.buffer(record_count * record_bytes, BufferUsages::STORAGE)?;

    let bound = context.bind(kernel, &[&runs, &table, &states, &arrays, &records]);
    let mut commands = Commands::new(context);
    for _ in 0..dispatches {
        commands.dispatch(&bound, [jobs.len() as u32, 1]);
    }
    let bytes = Staging::default().read(
        &mut commands,
        &[&states, &arrays, &records].map(Span::whole),
    )?;

    let (states, rest) = bytes.split_at(states.size() as usize);
    let (arrays, records) = rest.split_at(arrays.size() as usize);
    let results =
        (states.chunks(State::bytes(variant))).zip(arrays.chunks(arrays.len() / jobs.len()));
    let done = |((state, arrays), placed): ((&[u8], &[u8]), &State)| {
        let records = &records[placed.first_record as usize * record_bytes..];
        Ok(Done {
            arrays: arrays.to_vec(),
            report: Report::new(
                State::decode(state, variant),
                records,
                record_bytes,
                dispatches,
            )?,
        })
    };
    results.zip(&placed).map(done).collect()
}
