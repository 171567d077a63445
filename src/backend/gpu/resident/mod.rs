//! The path for small lattices: one workgroup makes a run, many steps a dispatch.
//!
//! The fields are a few kilobytes, so they travel with each batch and rest on the host between
//! batches. Any runs that are ready can then share the next dispatch.

mod launch;
mod run_batch;

use std::sync::mpsc::Receiver;

use self::launch::{Done, Job};
use self::run_batch::Member;
pub use self::run_batch::{MOST_MEMBERS, RunBatches};
use super::coefficients;
use super::context::Context;
use super::engine::{Batch, Engine, Memory, Report, StateBuffers};
use super::layout::MOST_ROUND_SWEEPS;
use super::shader::{Entry, Source};
use super::variant::{Choices, LOOP_TURNS, Variant};
use crate::model::friedmann::MAX_ITERATIONS;
use crate::model::{Component, Problem};
use crate::{Error, Result};

/// More sites than this for each thread would no longer fit its registers.
const MOST_SLOTS: usize = 8;

/// In two or three dimensions, one workgroup takes too long over more sites than this.
const MOST_SITES_OFF_A_LINE: usize = 1024;

const MOST_THREADS: usize = 256;

/// The workgroup memory that is not scratch, for the run and for each field.
const OTHER_WORKGROUP_BYTES: usize = 40;
const MAXIMA_BYTES: usize = 24;

/// That of the fixed-point sums, where the fields drive the expansion.
const POOL_BYTES: usize = 224;

/// A field's φ and ψ, and what a solve keeps between rounds.
const ARRAYS: usize = 4;

/// How a workgroup shares a lattice. It depends on the device's limits and not on a trial,
/// because it sets the order of the sums.
#[derive(Debug, Clone, Copy)]
pub struct WorkgroupLayout {
    threads: usize,
    /// The sites of each thread.
    slots: usize,
}

impl WorkgroupLayout {
    /// `None` if the lattice is too large for one workgroup, as any with gravitational waves is.
    pub fn new(variant: &Variant, limits: &wgpu::Limits, software: bool) -> Option<Self> {
        let memory = limits.max_compute_workgroup_storage_size as usize;
        // Eight bytes at every precision, so that the path depends on the lattice alone.
        let pools = usize::from(variant.driven) * POOL_BYTES;
        let other = OTHER_WORKGROUP_BYTES + variant.fields * MAXIMA_BYTES + pools;
        let room = memory.saturating_sub(other) / 8;
        let sites = variant.sites();
        if sites > room / 2 / variant.fields || variant.waves {
            return None;
        }
        let summing = room / variant.sums();
        let most = (limits.max_compute_invocations_per_workgroup as usize)
            .min(MOST_THREADS)
            .min(summing - summing % if summing < 32 { 8 } else { 32 });
        let is_line = variant.counts.len() <= 1;
        // A software adapter steers once for every few threads, so it wants few of them. But
        // each slot is a copy of the sweep, and copies of a long one take seconds to compile.
        let is_short = is_line && !variant.cosine && variant.terms <= 1;
        let wanted = if software && (is_short || variant.formula.is_some()) {
            sites.div_ceil(MOST_SLOTS).next_multiple_of(8)
        } else {
            sites.next_multiple_of(if software { 8 } else { 32 })
        };
        let threads = wanted.min(most).max(8);
        let slots = sites.div_ceil(threads);
        let workgroup = Self { threads, slots };
        let fits = slots <= MOST_SLOTS && (is_line || sites <= MOST_SITES_OFF_A_LINE);
        (fits && workgroup.passes_a_dispatch(variant, &[]) > 0).then_some(workgroup)
    }

    pub fn source(self, variant: &Variant) -> Source {
        let sites = variant.sites();
        let scratch = (2 * variant.fields * sites).max(variant.sums() * self.threads);
        let source = Source::new(Entry::Resident, variant)
            .count("SITES", sites)
            .count("THREADS", self.threads)
            .count("SCRATCH", scratch)
            .count("SURVEY_PASSES", self.survey_passes(variant));
        // A formula is too long to copy for each slot.
        if variant.formula.is_some() && self.slots > 1 {
            source.count("SLOTS", self.slots)
        } else {
            source.loop_bound("SLOTS", self.slots)
        }
    }

    /// A bound on the turns of all loops in one pass, with these built-in `powers`.
    fn turns(self, variant: &Variant, powers: &[u32]) -> usize {
        let powers: usize = powers.iter().map(|&p| p as usize / 2 + 1).sum();
        let reduction = variant.sums() + self.threads / 4 + 8 * (variant.sums() / self.threads + 2);
        // Two halves of the universe's step come with every three passes at most.
        let halves = usize::from(variant.driven) * MAX_ITERATIONS as usize;
        let turns = self.slots * (5 + 3 * powers) + reduction + halves + 16;
        match variant.formula {
            Some(_) => 2 * (turns + self.slots * variant.formula_turns()[1]),
            None => turns + self.slots * variant.formula_turns()[1],
        }
    }

    /// The passes that a survey counts as.
    fn survey_passes(self, variant: &Variant) -> usize {
        1 + (self.slots * variant.formula_turns()[0]).div_ceil(self.turns(variant, &[]))
    }

    /// The most passes that are sure to stay within [`LOOP_TURNS`].
    fn passes_a_dispatch(self, variant: &Variant, powers: &[u32]) -> u32 {
        // A round is never cut short.
        let round = MOST_ROUND_SWEEPS * (self.slots + 2);
        let passes = (LOOP_TURNS - round) / self.turns(variant, powers);
        passes.saturating_sub(3 + self.survey_passes(variant)) as u32
    }
}

pub struct Resident {
    member: Member,
    run: Vec<u8>,
    arrays: Vec<u8>,
    fields: usize,
    real_bytes: usize,
    passes_a_dispatch: u32,
    pending: Option<Receiver<Result<Done>>>,
}

impl Resident {
    pub fn new(
        run_batches: &RunBatches,
        context: &Context,
        problem: &Problem,
        workgroup: WorkgroupLayout,
    ) -> Result<Self> {
        let variant = Variant::new(problem, context.precision);
        let real_bytes = context.precision.bytes();
        Ok(Self {
            run: coefficients::run(problem, context.precision),
            arrays: vec![0; ARRAYS * variant.fields * variant.sites() * real_bytes],
            fields: variant.fields,
            real_bytes,
            passes_a_dispatch: workgroup.passes_a_dispatch(&variant, &Choices::new(problem).powers),
            pending: None,
            member: run_batches.join(variant, workgroup)?,
        })
    }

    fn place(&mut self, component: Component, first_site: usize, bytes: usize) -> &mut [u8] {
        let array_bytes = self.arrays.len() / (ARRAYS * self.fields);
        let first = component.index() * array_bytes + first_site * self.real_bytes;
        &mut self.arrays[first..][..bytes]
    }
}

impl Memory for Resident {
    fn read(&mut self, component: Component, first_site: usize, reals: &mut [u8]) -> Result<()> {
        reals.copy_from_slice(self.place(component, first_site, reals.len()));
        Ok(())
    }

    fn write(&mut self, component: Component, first_site: usize, reals: &[u8]) -> Result<()> {
        self.place(component, first_site, reals.len())
            .copy_from_slice(reals);
        Ok(())
    }
}

impl Engine for Resident {
    fn state_buffers(&self, context: &Context) -> Result<Vec<StateBuffers>> {
        // Runs share their dispatches, so between them the host keeps each small lattice.
        let sites = self.arrays.len() / (ARRAYS * self.fields * self.real_bytes);
        let buffer = context.filled(&self.arrays, wgpu::BufferUsages::STORAGE)?;
        Ok(vec![StateBuffers {
            buffers: [buffer.clone(), buffer],
            firsts: [0, sites],
            field_stride: 2 * sites,
            halo_sites: 0,
            sites: 0..sites,
        }])
    }

    fn prepare(&mut self) -> Result<()> {
        Ok(())
    }

    fn passes(&self) -> u32 {
        self.member.passes()
    }

    fn overlaps(&self) -> bool {
        true
    }

    fn submit(&mut self, batch: Batch) -> Result<()> {
        self.pending = Some(self.member.request(Job {
            run: self.run.clone(),
            arrays: self.arrays.clone(),
            passes_a_dispatch: self.passes_a_dispatch,
            batch,
        }));
        Ok(())
    }

    fn collect(&mut self) -> Result<Report> {
        let answer = self.pending.take().and_then(|pending| pending.recv().ok());
        let done =
            answer.ok_or_else(|| Error::failed("the thread that feeds the GPU has ended"))??;
        self.arrays = done.arrays;
        Ok(done.report)
    }
}
