//! What the resident and the whole-grid path have in common.

use std::ops::Range;
use std::time::Duration;

use super::coefficients::Table;
use super::context::Context;
use super::layout::{SolveForecast, State, Substep, Wide};
use super::variant::Variant;
use crate::model::Component;
use crate::{Error, Result};

/// Work that the device gets through without the host.
pub struct Batch {
    pub state: State,
    /// A row for each substep, and one more that gives the last state its units.
    pub table: Table,
    /// The most records that it can make.
    pub records: usize,
    /// What a solve is expected to take. A wrong guess only costs time.
    pub forecast: SolveForecast,
}

impl Batch {
    /// The most that its table, or its records, may fill.
    pub const MOST_BYTES: usize = 3 << 19;

    /// A substep can make two records.
    pub fn most_substeps(variant: &Variant) -> u64 {
        let row_bytes = size_of::<Substep>() + variant.coefficients() * size_of::<Wide>();
        (Self::MOST_BYTES / row_bytes.max(2 * variant.record_bytes()) - 1) as u64
    }
}

/// How far a batch got, which may be short of its end.
pub struct Report {
    pub state: State,
    pub records: Vec<u8>,
}

impl Report {
    /// A batch that a watchdog has killed can look finished, so the dispatches count themselves.
    pub fn new(
        state: State,
        records: &[u8],
        record_bytes: usize,
        dispatches_done: u32,
    ) -> Result<Self> {
        match records.get(..state.records as usize * record_bytes) {
            Some(records) if state.dispatches_done == dispatches_done && state.passes > 0 => {
                Ok(Self {
                    state,
                    records: records.to_vec(),
                })
            }
            _ => Err(Error::failed(format!(
                "the GPU's driver cut a batch short, after {} of {dispatches_done} dispatches and {} passes",
                state.dispatches_done, state.passes
            ))),
        }
    }
}

/// Where some consecutive sites of the slab lie on the device.
pub struct StateBuffers {
    /// Those of φ and of ψ, and the value at which the first field starts in each.
    pub buffers: [wgpu::Buffer; 2],
    pub firsts: [usize; 2],
    pub field_stride: usize,
    /// The sites that lie before its own in each field.
    pub halo_sites: usize,
    pub sites: Range<usize>,
}

/// Holds a slab's fields as `Real`s.
pub trait Memory {
    fn read(&mut self, component: Component, first_site: usize, reals: &mut [u8]) -> Result<()>;

    fn write(&mut self, component: Component, first_site: usize, reals: &[u8]) -> Result<()>;
}

/// Runs batches of a conserving stepper on them, one at a time.
pub trait Engine: Memory {
    /// The latest state, between batches.
    fn state_buffers(&self, context: &Context) -> Result<Vec<StateBuffers>>;

    /// Makes the drift that the gravitational waves have been left to make, where there are any.
    fn catch_up(&mut self) {}

    /// Collective: readies what was written for the first batch.
    fn prepare(&mut self) -> Result<()>;

    /// How many passes over the sites the next batch should hold.
    fn passes(&self) -> u32;

    /// Whether it pays to submit the next batch before dealing with the last one's records.
    fn overlaps(&self) -> bool;

    /// Collective.
    fn submit(&mut self, batch: Batch) -> Result<()>;

    /// Waits for the batch that was submitted.
    fn collect(&mut self) -> Result<Report>;
}

/// Sizes work by time: long enough to hide the host, and far below any watchdog's patience.
#[derive(Debug, Clone, Copy)]
pub struct Pace {
    least: u32,
    passes: u32,
}

impl Pace {
    pub const TARGET: Duration = Duration::from_millis(100);

    pub fn new(least: u32) -> Self {
        Self {
            least,
            passes: least,
        }
    }

    /// The passes that take about [`Self::TARGET`].
    pub fn passes(self) -> u32 {
        self.passes
    }

    pub fn learn(&mut self, passes: u32, taken: Duration) {
        let fitting = f64::from(passes) * Self::TARGET.div_duration_f64(taken);
        // A short batch that was quick says little, as latency is most of its time.
        if taken > Self::TARGET || fitting > f64::from(self.passes) {
            let most = self.passes.saturating_mul(8).min(1 << 24);
            self.passes = (fitting as u32).clamp(self.least, most);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pace_settles_on_its_target_and_follows_a_slower_device() {
        let mut pace = Pace::new(1);
        for (pass, expected) in [(10, 10_000), (1000, 100), (500_000, 1)] {
            for _ in 0..8 {
                pace.learn(pace.passes(), Duration::from_micros(pass) * pace.passes());
            }
            assert!(pace.passes().abs_diff(expected) <= expected / 100);
        }
    }

    #[test]
    fn a_batch_that_was_cut_short_is_an_error() {
        let state = State {
            dispatches_done: 2,
            passes: 1,
            ..State::default()
        };
        assert!(Report::new(state, &[], 8, 2).is_ok());
        assert!(Report::new(state, &[], 8, 3).is_err());
    }
}
