//! Fills the halos that lie between ranks, through the host.

use super::super::commands::Commands;
use super::super::staging::Download;
use super::blocks::{Blocks, Side};
use super::inventory::Array;
use crate::Result;
use crate::communicator::Communicator;

impl Blocks {
    /// The slab's lowest layers of each array, then its highest.
    pub fn download_edges(&self, commands: &mut Commands, arrays: &[Array]) -> Result<Download> {
        let edges = [Side::Lower, Side::Upper].into_iter().flat_map(|side| {
            let borders = arrays.iter().map(move |&one| self.slab_border(one, side));
            borders.flatten().map(|[edge, _]| edge)
        });
        self.staging.download(commands, &edges.collect::<Vec<_>>())
    }

    /// Collective: sends `edges` to the neighbours, and records the copies of theirs into the slab's halos.
    pub fn exchange_edges(
        &self,
        commands: &mut Commands,
        arrays: &[Array],
        edges: Download,
        comm: &Communicator,
    ) -> Result<()> {
        let edges = self.staging.take_early(&self.context, edges)?;
        let (lower, upper) = edges.split_at(edges.len() / 2);
        let mut received = vec![0; lower.len()];
        for (sent, distance, side) in [(lower, -1, Side::Upper), (upper, 1, Side::Lower)] {
            comm.shift(distance, sent, &mut received);
            let border = |&array| self.slab_border(array, side);
            let halos = arrays.iter().flat_map(border).map(|[_, halo]| halo);
            (self.staging).upload(commands, &halos.collect::<Vec<_>>(), &received);
        }
        Ok(())
    }

    /// Collective: fills every halo of φ and ψ, and waits.
    pub fn fill_state_halos(&self, comm: &Communicator) -> Result<()> {
        let (fields, mut commands) = ([Array::PHI, Array::PSI], Commands::new(&self.context));
        if !comm.is_alone() {
            let edges = self.download_edges(&mut commands, &fields)?;
            self.exchange_edges(&mut commands, &fields, edges, comm)?;
        }
        self.copy_halos(&mut commands, &fields);
        commands.submit();
        self.context.wait()
    }
}
