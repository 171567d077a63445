//! The path for small lattices: one workgroup makes a run, many steps a dispatch.
//!
//! The fields are a few kilobytes, so they travel with each batch and rest on the host between
//! batches. Any runs that are ready can then share the next dispatch.

mod gang;
mod launch;

use std::ops::Range;
use std::sync::mpsc::Receiver;

use self::gang::Member;
pub use self::gang::{Gangs, MOST_MEMBERS};
use self::launch::{Done, Job};
use super::coefficients;
use super::context::Context;
use super::engine::{Batch, Engine, Report};
use super::shader::{Entry, Source};
use super::variant::{Choices, Variant};
use crate::model::{Field, Problem};
use crate::{Error, Result};

/// More sites than this for each thread would no longer fit its registers.
const MOST_SLOTS: usize = 8;

/// In two or three dimensions, one workgroup takes too long over more sites than this.
const MOST_SITES_OFF_A_LINE: usize = 1024;

const MOST_THREADS: usize = 256;

/// The workgroup memory that is not scratch.
const OTHER_WORKGROUP_BYTES: usize = 64;

/// lavapipe silently ends a shader's loops after 65,535 turns in all.
const LOOP_TURNS: usize = 60_000;

/// φ, ψ and two iterates.
const ARRAYS: usize = 4;

/// How a workgroup shares a lattice. It depends on the device's limits and not on a trial,
/// because it sets the order of the sums.
#[derive(Debug, Clone, Copy)]
pub struct Crew {
    threads: usize,
    /// The sites of each thread.
    slots: usize,
}

impl Crew {
    /// `None` if the lattice is too large for one workgroup.
    pub fn new(variant: &Variant, limits: &wgpu::Limits, software: bool) -> Option<Self> {
        let memory = limits.max_compute_workgroup_storage_size as usize;
        // Eight bytes at every precision, so that the path depends on the lattice alone.
        let room = memory.saturating_sub(OTHER_WORKGROUP_BYTES) / 8;
        let sites = variant.sites();
        if sites > room / 2 {
            return None;
        }
        let most = (limits.max_compute_invocations_per_workgroup as usize)
            .min(MOST_THREADS)
            .min(room / variant.sums() / 32 * 32);
        let is_line = variant.counts.len() <= 1;
        // A software adapter steers once for every few threads, so it wants few of them. But
        // each slot is a copy of the sweep, and copies of a long one take seconds to compile.
        let wanted = if software && is_line && !variant.cosine && variant.terms <= 1 {
            sites.div_ceil(MOST_SLOTS).next_multiple_of(8)
        } else {
            sites.next_multiple_of(if software { 8 } else { 32 })
        };
        let threads = wanted.min(most).max(8);
        let slots = sites.div_ceil(threads);
        let fits = slots <= MOST_SLOTS && (is_line || sites <= MOST_SITES_OFF_A_LINE);
        fits.then_some(Self { threads, slots })
    }

    pub fn source(self, variant: &Variant) -> Source {
        let sites = variant.sites();
        Source::new(Entry::Resident, variant)
            .count("SITES", sites)
            .count("THREADS", self.threads)
            .count("SCRATCH", (2 * sites).max(variant.sums() * self.threads))
            .loop_bound("SLOTS", self.slots)
    }

    /// The most passes that are sure to stay within [`LOOP_TURNS`].
    fn passes_a_dispatch(self, variant: &Variant, choices: &Choices) -> u32 {
        let powers: usize = choices.powers.iter().map(|&p| p as usize / 2 + 1).sum();
        let reduction = variant.sums() + self.threads / 4 + 8 * (variant.sums() / self.threads + 2);
        let turns = self.slots * (5 + 3 * powers) + reduction + 16;
        (LOOP_TURNS / turns).saturating_sub(2).max(1) as u32
    }
}

pub struct Resident {
    member: Member,
    run: Vec<u8>,
    arrays: Vec<u8>,
    real_bytes: usize,
    passes_a_dispatch: u32,
    pending: Option<Receiver<Result<Done>>>,
}

impl Resident {
    pub fn new(gangs: &Gangs, context: &Context, problem: &Problem, crew: Crew) -> Result<Self> {
        let variant = Variant::new(problem, context.precision);
        let real_bytes = context.precision.bytes();
        Ok(Self {
            run: coefficients::run(problem, context.precision),
            arrays: vec![0; ARRAYS * variant.sites() * real_bytes],
            real_bytes,
            passes_a_dispatch: crew.passes_a_dispatch(&variant, &Choices::new(problem)),
            pending: None,
            member: gangs.join(variant, crew)?,
        })
    }

    fn place(&mut self, field: Field, first_site: usize, bytes: usize) -> &mut [u8] {
        let first = field as usize * self.arrays.len() / ARRAYS + first_site * self.real_bytes;
        &mut self.arrays[first..][..bytes]
    }
}

impl Engine for Resident {
    fn read(&mut self, field: Field, sites: Range<usize>) -> Result<Vec<u8>> {
        let bytes = sites.len() * self.real_bytes;
        Ok(self.place(field, sites.start, bytes).to_vec())
    }

    fn write(&mut self, field: Field, first_site: usize, reals: &[u8]) -> Result<()> {
        self.place(field, first_site, reals.len())
            .copy_from_slice(reals);
        Ok(())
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
