//! A batch for one rank of several. Halos have to cross the host after every pass, and maxima after
//! every round, so here the host follows the device.

use super::super::commands::Commands;
use super::super::layout::{FIXED_SUMS, FixedPointSum, State, phase};
use super::halos::Border;
use super::inventory::Array;
use super::parts::{Pass, run_with_halos};
use super::{Grid, Stepping};
use crate::Result;

impl Grid {
    /// The passes from `state` up to the next verdict, each with the arrays that it writes.
    fn due(&self, state: &State) -> Vec<(&Pass, &'static [Array])> {
        const FIELDS: &[Array] = &[Array::PHI, Array::PSI];
        const SOURCES: &[Array] = &[Array::Sources];
        const PLANES: [&[Array]; 2] = [&[Array::Correction(0)], &[Array::Correction(1)]];
        if let (phase::WAVES, Some(waves)) = (state.phase, &self.waves) {
            return vec![(&waves.drift, &[Array::U]), (&waves.kick, &[])];
        }
        match (state.phase, &self.stepping, &self.survey, &self.fixed_sum) {
            (phase::BEGIN, Stepping::Pointwise(step), ..) => vec![(step, FIELDS)],
            (phase::BEGIN, Stepping::Implicit(rounds), ..) => {
                vec![(&rounds.first_residual, SOURCES)]
            }
            (phase::SWEEP | phase::UPDATE, Stepping::Implicit(rounds), ..) => {
                let sweep = |index: u32| (&rounds.sweep, PLANES[index as usize % 2]);
                let sweeps = (state.sweep + 1..state.round_sweeps).map(sweep);
                let rest: &[(_, &[_])] = match state.is_last_round {
                    0 => &[
                        (&rounds.update, &[Array::Means]),
                        (&rounds.residual, SOURCES),
                    ],
                    _ => &[(&rounds.update, FIELDS)],
                };
                sweeps.chain(rest.iter().copied()).collect()
            }
            (phase::SURVEY, _, Some(survey), _) => vec![(survey, &[])],
            (phase::FIXED_SUM, .., Some((fixed_sum, _))) => vec![(fixed_sum, &[])],
            _ => vec![(&self.measure, &[])],
        }
    }

    fn gather(&self, commands: &mut Commands, state: &State) {
        let enters_ledger =
            state.phase == phase::BEGIN && self.expands() && state.sweeps_taken() == 0;
        if enters_ledger || state.phase == phase::MEASURE {
            let sums = self.workspace.variant.sums() as u32;
            commands.dispatch(&self.controller.gather, [sums, 1]);
        } else if let (phase::FIXED_SUM, Some((_, gather))) = (state.phase, &self.fixed_sum) {
            commands.dispatch(gather, [1, 1]);
        }
    }

    /// Collective: replaces the pass's fixed-point sums and maxima by those over all ranks.
    fn share_signals(&self, commands: &mut Commands) -> Result<()> {
        let signals = [self.workspace.findings()];
        let own = self.staging.read(commands, &signals)?;
        let mut shared: Vec<u32> = bytemuck::pod_collect_to_vec(&own);
        let count = shared.len();
        let all = self.comm.all_gather(&shared);
        shared.fill(0);
        let fixed_sum_words = size_of::<[FixedPointSum; FIXED_SUMS]>() / size_of::<u32>();
        let (fixed_sums, maxima) = shared.split_at_mut(fixed_sum_words);
        for found in all.chunks(count) {
            let totals = bytemuck::cast_slice_mut::<_, FixedPointSum>(fixed_sums).iter_mut();
            for (total, &fixed_sum) in totals.zip(bytemuck::cast_slice(&found[..fixed_sum_words])) {
                *total = total.merged(fixed_sum);
            }
            for (largest, &bits) in maxima.iter_mut().zip(&found[fixed_sum_words..]) {
                *largest = bits.max(*largest);
            }
        }
        (self.staging).upload(commands, &signals, bytemuck::cast_slice(&shared));
        Ok(())
    }

    /// Collective. Returns the count of dispatches that the state will have.
    pub(super) fn run_in_step_with_ranks(
        &self,
        commands: &mut Commands,
        mut state: State,
    ) -> Result<u32> {
        commands.dispatch(&self.controller.control, [1, 1]);
        let mut dispatches_done = 1;
        while state.work_is_due() && state.passes <= self.pace.passes() {
            let takes_turns = matches!(self.stepping, Stepping::Implicit(_)) && state.is_solving();
            for (index, (pass, writes)) in self.due(&state).into_iter().enumerate() {
                let borders = Vec::from_iter(writes.iter().copied().map(Border::from));
                run_with_halos(
                    commands,
                    (&self.workspace.blocks, &self.workspace.halos),
                    &self.comm,
                    (pass, &borders),
                    index % 2,
                )?;
                dispatches_done += u32::from(takes_turns);
            }
            self.gather(commands, &state);
            self.share_signals(commands)?;
            commands.dispatch(&self.controller.control, [1, 1]);
            let bytes = self.staging.read(commands, &[self.workspace.state()])?;
            state = State::decode(&bytes, &self.workspace.variant);
            dispatches_done += 1;
            // A driver has cut the work short, which the report will show.
            if state.dispatches_done != dispatches_done {
                break;
            }
        }
        Ok(dispatches_done)
    }
}
