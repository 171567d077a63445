//! A batch for one rank of several. Halos and maxima have to cross the host after every pass,
//! so here the host follows the device pass by pass.

use super::super::commands::{Commands, Span};
use super::super::layout::{State, TALLIES, Tally};
use super::Grid;
use super::blocks::{Array, Side};
use super::passes::Pass;
use crate::Result;

impl Grid {
    /// The slab's lowest layers of each array, then its highest.
    pub(super) fn read_edges(&self, commands: &mut Commands, arrays: &[Array]) -> Result<Vec<u8>> {
        let blocks = &self.workspace.blocks;
        let edges = [Side::Lower, Side::Upper].into_iter().flat_map(|side| {
            let borders = arrays.iter().map(move |&one| blocks.slab_border(one, side));
            borders.flatten().map(|[edge, _]| edge)
        });
        commands.read(&edges.collect::<Vec<_>>())
    }

    /// Collective: sends `edges` to the neighbours, and writes theirs into the slab's halos.
    pub(super) fn exchange_edges(&self, arrays: &[Array], edges: &[u8]) {
        let (lower, upper) = edges.split_at(edges.len() / 2);
        let mut received = vec![0; lower.len()];
        for (sent, distance, side) in [(lower, -1, Side::Upper), (upper, 1, Side::Lower)] {
            self.team.shift(distance, sent, &mut received);
            let mut unread = received.as_slice();
            let border = |&array| self.workspace.blocks.slab_border(array, side);
            for [_, halo] in arrays.iter().flat_map(border) {
                let (own, rest) = unread.split_at(halo.bytes.len());
                halo.write(&self.context, own);
                unread = rest;
            }
        }
    }

    /// The edges travel while the device works on the interior.
    fn run_pass(&self, commands: &mut Commands, pass: &Pass) -> Result<()> {
        let dispatch = |commands: &mut Commands, edge: bool| {
            for dispatch in pass.dispatches.iter().filter(|one| one.edge == edge) {
                commands.dispatch(&dispatch.bound, dispatch.size);
            }
        };
        dispatch(commands, true);
        if pass.writes.is_empty() {
            dispatch(commands, false);
            return Ok(());
        }
        let edges = self.read_edges(commands, &pass.writes)?;
        dispatch(commands, false);
        self.workspace.blocks.copy_halos(commands, &pass.writes);
        commands.submit();
        self.exchange_edges(&pass.writes, &edges);
        Ok(())
    }

    /// Collective: replaces the pass's tallies and maxima by those over all ranks.
    fn share_signals(&self, commands: &mut Commands) -> Result<()> {
        let signals = Span::whole(&self.workspace.signals);
        let own = commands.read(std::slice::from_ref(&signals))?;
        let mut shared: Vec<u32> = bytemuck::pod_collect_to_vec(&own);
        let count = shared.len();
        let all = self.team.all_gather(&shared);
        shared.fill(0);
        let tally_words = size_of::<[Tally; TALLIES]>() / size_of::<u32>();
        let (tallies, maxima) = shared.split_at_mut(tally_words);
        for found in all.chunks(count) {
            let totals = bytemuck::cast_slice_mut::<_, Tally>(tallies).iter_mut();
            for (total, &tally) in totals.zip(bytemuck::cast_slice(&found[..tally_words])) {
                *total = total.merged(tally);
            }
            for (largest, &bits) in maxima.iter_mut().zip(&found[tally_words..]) {
                *largest = bits.max(*largest);
            }
        }
        signals.write(&self.context, bytemuck::cast_slice(&shared));
        Ok(())
    }

    /// Collective. Returns the number of control dispatches.
    pub(super) fn run_in_step_with_ranks(
        &self,
        commands: &mut Commands,
        mut state: State,
    ) -> Result<u32> {
        let controller = &self.controller;
        commands.dispatch(&controller.control, [1, 1]);
        let mut passes = 0;
        while state.work_is_due() && passes <= self.pace.passes().saturating_mul(2) {
            let (pass, gather) = self.due(&state);
            self.run_pass(commands, pass)?;
            if let Some((kernel, groups)) = gather {
                commands.dispatch(kernel, [groups, 1]);
            }
            self.share_signals(commands)?;
            commands.dispatch(&controller.control, [1, 1]);
            let bytes = commands.read(&[Span::whole(&controller.state)])?;
            state = State::decode(&bytes, &self.workspace.variant);
            passes += 1;
        }
        Ok(1 + passes)
    }
}
