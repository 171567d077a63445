//! A batch for one process, queued whole with no wait.
//!
//! The host does not know how many sweeps a solve will take. It queues *rounds*, each with a slot
//! for every pass that a solve might need, and the control kernel gives workgroups only to the
//! slot that is due. A solve that needs more sweeps than a round has goes on in the next.

use super::super::commands::Commands;
use super::super::engine::Batch;
use super::passes::Pass;
use super::{Grid, Slot};

const MOST_SWEEP_SLOTS: u32 = 64;

/// The device starts on a batch after this many passes, while the host records the rest.
const MOST_PASSES_A_SUBMISSION: u32 = 128;

/// The sweeps between the first and the last pass of a solve, and the slots that a round has for them.
pub fn sweep_slots(solve_passes: u32) -> (u32, u32) {
    let wanted = solve_passes.saturating_sub(2).max(1);
    (wanted, wanted.min(MOST_SWEEP_SLOTS).next_multiple_of(2))
}

struct Recorder<'a, 'c> {
    grid: &'a Grid,
    commands: &'a mut Commands<'c>,
    controls: u32,
}

impl Recorder<'_, '_> {
    fn offset(slot: Slot) -> usize {
        slot as usize * size_of::<[u32; 4]>()
    }

    fn offer(&mut self, pass: &Pass, slot: Slot) {
        let sizes = &self.grid.controller.sizes;
        for dispatch in &pass.dispatches {
            (self.commands).dispatch_indirect(&dispatch.bound, sizes, Self::offset(slot));
        }
    }

    fn offer_gather(&mut self) {
        let controller = &self.grid.controller;
        let offset = Self::offset(Slot::Gather);
        (self.commands).dispatch_indirect(&controller.gather, &controller.sizes, offset);
    }

    fn control(&mut self) {
        (self.commands).dispatch(&self.grid.controller.control, [1, 1]);
        self.controls += 1;
        let most = self.grid.pace.passes().min(MOST_PASSES_A_SUBMISSION);
        if self.controls.is_multiple_of(most) {
            self.commands.submit();
        }
    }

    /// Copying is harmless after a slot that did not run.
    fn conclude(&mut self, pass: &Pass) {
        let blocks = &self.grid.workspace.blocks;
        blocks.copy_halos(self.commands, &pass.writes);
        self.control();
    }

    /// `sweeps` is even, so that every round finds the latest iterate in the same buffer.
    fn solve(&mut self, sweeps: u32) {
        let grid = self.grid;
        if let Some(survey) = &grid.survey {
            self.offer(survey, Slot::Survey);
            self.control();
        }
        self.offer(&grid.first_sweep, Slot::FirstSweep);
        if grid.expands() {
            self.offer_gather();
        }
        self.conclude(&grid.first_sweep);
        for sweep in 1..=sweeps as usize {
            self.offer(&grid.sweeps[sweep % 2], Slot::Sweep);
            self.conclude(&grid.sweeps[sweep % 2]);
        }
        if let [even, odd] = &grid.finishes[..] {
            self.offer(even, Slot::FinishEven);
            self.offer(odd, Slot::FinishOdd);
            self.conclude(even);
        }
        self.tally();
    }

    fn tally(&mut self) {
        if let Some((pass, gather)) = &self.grid.tally {
            self.offer(pass, Slot::Tally);
            let (sizes, offset) = (
                &self.grid.controller.sizes,
                Self::offset(Slot::GatherTallies),
            );
            self.commands.dispatch_indirect(gather, sizes, offset);
            self.control();
        }
    }

    fn measure(&mut self) {
        self.offer(&self.grid.measure, Slot::Measure);
        self.offer_gather();
        self.control();
    }
}

impl Grid {
    /// Returns the number of control dispatches.
    pub(super) fn record_rounds(&self, commands: &mut Commands, batch: &Batch) -> u32 {
        let (mut rounds, mut sweeps) = (batch.state.end_substep, 0);
        if !self.sweeps.is_empty() {
            let wanted_sweeps;
            (wanted_sweeps, sweeps) = sweep_slots(batch.solve_passes);
            rounds = rounds.saturating_mul(wanted_sweeps.div_ceil(sweeps));
            rounds = rounds.min((self.pace.passes() / sweeps).max(1));
        }
        let first_measured = batch.table.iter().position(|row| row.measure_after != 0);

        let mut recorder = Recorder {
            grid: self,
            commands,
            controls: 0,
        };
        recorder.control();
        if batch.state.awaits_sums() {
            recorder.tally();
            recorder.measure();
        }
        for round in 0..rounds as usize {
            recorder.solve(sweeps);
            // The device may fall behind the rounds, but is never ahead of them.
            if first_measured.is_some_and(|first| round >= first) {
                recorder.measure();
            }
        }
        recorder.controls
    }
}
