//! A batch for one process, queued whole with no wait.
//!
//! The host does not know what a solve will take. It queues *cycles*, each with a slot for every
//! pass that the last batch's solves needed, and a pass that is not due does nothing. A solve that
//! needs more than a cycle has goes on in the next.

use super::super::commands::Commands;
use super::super::context::Bound;
use super::super::engine::Batch;
use super::super::layout::SolveForecast;
use super::halos::Border;
use super::inventory::Array;
use super::parts::Pass;
use super::{Grid, Rounds, Slot, Stepping};
use crate::Result;

/// A cycle takes no further round once it has this many passes.
const MOST_PASSES_A_CYCLE: u32 = 64;

/// The device starts on a batch after this many passes, while the host records the rest.
const MOST_PASSES_A_SUBMISSION: u32 = 128;

/// The passes of a round of so many sweeps: its residual stands for the first, unless that is the last too.
fn round_passes(sweeps: u32) -> u32 {
    sweeps.max(2)
}

struct Recorder<'a, 'c> {
    grid: &'a Grid,
    commands: &'a mut Commands<'c>,
    /// The copy of the state that is the latest.
    turn: usize,
    dispatches_done: u32,
}

impl Recorder<'_, '_> {
    fn offer_kernel(&mut self, kernel: &Bound, slot: Slot) {
        let offset = slot as usize * size_of::<[u32; 4]>();
        (self.commands).dispatch_indirect(kernel, &self.grid.controller.sizes, offset);
    }

    fn offer(&mut self, pass: &Pass, slot: Slot) {
        for dispatch in pass {
            self.offer_kernel(&dispatch.bound[0], slot);
        }
    }

    fn count_dispatch(&mut self) {
        self.dispatches_done += 1;
        let most = self.grid.pace.passes().min(MOST_PASSES_A_SUBMISSION);
        if self.dispatches_done.is_multiple_of(most) {
            self.commands.submit();
        }
    }

    fn control(&mut self) {
        (self.commands).dispatch(&self.grid.controller.control, [1, 1]);
        self.turn = 0;
        self.count_dispatch();
    }

    /// Copying is harmless for arrays that the pass turned out not to write.
    fn copy_halos<const N: usize>(&mut self, arrays: [Array; N]) -> Result<()> {
        let workspace = &self.grid.workspace;
        (workspace.halos).copy(self.commands, &workspace.blocks, &arrays.map(Border::from))
    }

    fn take_turn<const N: usize>(&mut self, pass: &Pass, writes: [Array; N]) -> Result<()> {
        for dispatch in pass {
            (self.commands).dispatch(&dispatch.bound[self.turn], dispatch.size);
        }
        self.copy_halos(writes)?;
        self.turn = 1 - self.turn;
        self.count_dispatch();
        Ok(())
    }

    fn gather_for_ledger(&mut self) {
        if self.grid.expands() {
            self.offer_kernel(&self.grid.controller.gather, Slot::Gather);
        }
    }

    fn sweeps(&mut self, rounds: &Rounds, sweeps: u32) -> Result<()> {
        for _ in 2..sweeps {
            self.take_turn(&rounds.sweep, [0, 1].map(Array::Correction))?;
        }
        self.take_turn(&rounds.update, [Array::Means, Array::PHI, Array::PSI])
    }

    fn waves(&mut self) -> Result<()> {
        if let Some(waves) = &self.grid.waves {
            self.offer(&waves.drift, Slot::Waves);
            self.copy_halos([Array::U])?;
            self.offer(&waves.kick, Slot::Waves);
            self.control();
        }
        Ok(())
    }

    fn survey(&mut self) {
        if let Some(survey) = &self.grid.survey {
            self.offer(survey, Slot::Survey);
            self.control();
        }
    }

    fn solve(&mut self, forecast: SolveForecast, later_rounds: u32) -> Result<()> {
        match &self.grid.stepping {
            Stepping::Pointwise(step) => {
                self.offer(step, Slot::Step);
                self.gather_for_ledger();
                self.copy_halos([Array::PHI, Array::PSI])?;
            }
            Stepping::Implicit(rounds) => {
                self.take_turn(&rounds.first_residual, [Array::Sources])?;
                self.gather_for_ledger();
                self.sweeps(rounds, forecast.first_sweeps)?;
                for _ in 0..later_rounds {
                    self.take_turn(&rounds.residual, [Array::Sources])?;
                    self.sweeps(rounds, forecast.later_sweeps)?;
                }
            }
        }
        self.control();
        self.fixed_sum();
        Ok(())
    }

    fn fixed_sum(&mut self) {
        if let Some((pass, gather)) = &self.grid.fixed_sum {
            self.offer(pass, Slot::FixedPointSum);
            self.offer_kernel(gather, Slot::GatherFixedSums);
            self.control();
        }
    }

    fn measure(&mut self) {
        self.offer(&self.grid.measure, Slot::Measure);
        self.offer_kernel(&self.grid.controller.gather, Slot::Gather);
        self.control();
    }
}

impl Grid {
    /// Returns the count of dispatches that the state will have.
    pub(super) fn record_cycles(&self, commands: &mut Commands, batch: &Batch) -> Result<u32> {
        let forecast = batch.forecast;
        let (mut later_rounds, mut cycles_a_solve, mut passes) = (0, 1, 1);
        if let Stepping::Implicit(_) = self.stepping {
            let (wanted, each) = (
                forecast.rounds.max(2) - 1,
                round_passes(forecast.later_sweeps),
            );
            later_rounds = wanted.min(MOST_PASSES_A_CYCLE.div_ceil(each));
            cycles_a_solve = wanted.div_ceil(later_rounds);
            passes = round_passes(forecast.first_sweeps) + later_rounds * each;
        }
        passes += self.workspace.variant.wave_passes();
        let cycles = batch.state.end_substep.saturating_mul(cycles_a_solve);

        let mut recorder = Recorder {
            grid: self,
            commands,
            turn: 0,
            dispatches_done: 0,
        };
        recorder.control();
        if batch.state.awaits_sums() {
            recorder.fixed_sum();
            recorder.measure();
        }
        for cycle in 0..cycles.min((self.pace.passes() / passes).max(1)) {
            recorder.waves()?;
            if cycle == 0 || forecast.surveys != 0 {
                recorder.survey();
            }
            recorder.solve(forecast, later_rounds)?;
            // A device that has fallen behind waits for the next of these.
            let is_solved = (cycle + 1).is_multiple_of(cycles_a_solve);
            if is_solved && batch.table.rows[(cycle / cycles_a_solve) as usize].measure_after != 0 {
                recorder.measure();
            }
        }
        Ok(recorder.dispatches_done)
    }
}
