//! The processes that share one lattice: MPI ranks, or a single process alone.
//!
//! A *collective* call must be made by every rank, in the same order.

mod launch;
#[cfg(feature = "mpi")]
mod mpi;
#[cfg(test)]
pub mod threads;

use std::sync::Arc;

use bytemuck::Pod;

use crate::model::sum::Sum;
use crate::model::{Lattice, Slab};
use crate::{Error, Result};
use launch::Launch;
pub use launch::{INDEPENDENT_TASKS, note_independent_tasks};

/// The few primitives that everything else is built from.
trait Transport: Send + Sync {
    /// May block until `to` receives.
    fn send(&self, to: usize, data: &[u8]);
    fn receive(&self, from: usize, data: &mut [u8]);
    fn send_receive(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]);
    fn all_gather(&self, own: &[u8], all: &mut [u8]);
    fn abort(&self, status: u8) -> !;
}

#[derive(Clone)]
pub struct Communicator {
    rank: usize,
    size: usize,
    rank_on_node: usize,
    size_on_node: usize,
    /// `None` for a process on its own.
    transport: Option<Arc<dyn Transport>>,
}

impl Communicator {
    pub fn alone() -> Self {
        Self {
            rank: 0,
            size: 1,
            rank_on_node: 0,
            size_on_node: 1,
            transport: None,
        }
    }

    /// The ranks that a launcher started together with this process. Call it once, and use the
    /// communicator from the calling thread only. MPI is shut down when the last clone is dropped.
    pub fn launched() -> Result<Self> {
        match Launch::of_this_process()? {
            None => Ok(Self::alone()),
            #[cfg(feature = "mpi")]
            Some(launch) => mpi::join(&launch),
            #[cfg(not(feature = "mpi"))]
            Some(launch) => launch.without_mpi(),
        }
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn rank_on_node(&self) -> usize {
        self.rank_on_node
    }

    /// The ranks that share this machine's memory and cores.
    pub fn size_on_node(&self) -> usize {
        self.size_on_node
    }

    /// The root is the only rank that prints or writes files.
    pub fn is_root(&self) -> bool {
        self.rank == 0
    }

    pub fn is_alone(&self) -> bool {
        self.size == 1
    }

    /// The slab that this rank holds.
    pub fn slab(&self, lattice: &Lattice) -> Slab {
        lattice.slab(self.rank, self.size)
    }

    fn transport(&self) -> &dyn Transport {
        self.transport
            .as_deref()
            .expect("a process on its own has nobody to talk to")
    }

    pub fn send<T: Pod>(&self, to: usize, data: &[T]) {
        self.transport().send(to, bytemuck::cast_slice(data));
    }

    pub fn receive<T: Pod>(&self, from: usize, data: &mut [T]) {
        self.transport()
            .receive(from, bytemuck::cast_slice_mut(data));
    }

    /// Collective: sends to the rank `distance` further round the ring, and receives from the
    /// rank as far behind. A distance of ±1 exchanges halos.
    pub fn shift<T: Pod>(&self, distance: isize, sent: &[T], received: &mut [T]) {
        let neighbour = |distance: isize| {
            (self.rank as isize + distance).rem_euclid(self.size as isize) as usize
        };
        if neighbour(distance) == self.rank {
            received.copy_from_slice(sent);
        } else {
            let (sent, received) = (
                bytemuck::cast_slice(sent),
                bytemuck::cast_slice_mut(received),
            );
            self.transport().send_receive(
                neighbour(distance),
                sent,
                neighbour(-distance),
                received,
            );
        }
    }

    /// Collective: every rank's `own` values, which must be equally many, in rank order.
    pub fn all_gather<T: Pod>(&self, own: &[T]) -> Vec<T> {
        let mut all = own.repeat(self.size);
        if let Some(transport) = &self.transport {
            transport.all_gather(
                bytemuck::cast_slice(own),
                bytemuck::cast_slice_mut(&mut all),
            );
        }
        all
    }

    /// Collective: replaces each value by `combine` of that value on every rank, in rank order.
    fn reduce(&self, values: &mut [f64], combine: impl Fn(&mut dyn Iterator<Item = f64>) -> f64) {
        if self.is_alone() {
            return;
        }
        let (all, count) = (self.all_gather(values), values.len());
        for (index, value) in values.iter_mut().enumerate() {
            *value = combine(&mut all[index..].iter().step_by(count).copied());
        }
    }

    /// Collective. A NaN on any rank wins.
    pub fn max(&self, values: &mut [f64]) {
        self.reduce(values, |all| {
            all.fold(
                f64::NEG_INFINITY,
                |a, b| if a.is_nan() || a >= b { a } else { b },
            )
        });
    }

    /// Collective. Every rank gets the same bits.
    pub fn sum(&self, values: &mut [f64]) {
        self.reduce(values, |all| Sum::of(all));
    }

    /// Collective: whether `condition` holds on any rank.
    pub fn any(&self, condition: bool) -> bool {
        if self.is_alone() {
            condition
        } else {
            self.all_gather(&[u8::from(condition)]).contains(&1)
        }
    }

    /// Collective: refuses ranks that were not all given the same `what`, which `own` describes.
    pub fn require_same(&self, what: &str, own: impl std::fmt::Debug, remedy: &str) -> Result<()> {
        let all = self.all_gather(&[crc32fast::hash(format!("{own:?}").as_bytes())]);
        match all.iter().position(|&checksum| checksum != all[0]) {
            Some(rank) => Err(Error::input(format!(
                "ranks 0 and {rank} have different {what}. {remedy}. {INDEPENDENT_TASKS}"
            ))),
            None => Ok(()),
        }
    }

    /// Collective: gives every rank the bytes that rank `from` passes.
    pub fn broadcast(&self, from: usize, mut bytes: Vec<u8>) -> Vec<u8> {
        let length = self.all_gather(&[bytes.len()])[from];
        if self.rank == from {
            (0..self.size)
                .filter(|&rank| rank != from)
                .for_each(|rank| self.send(rank, &bytes));
        } else {
            bytes.resize(length, 0);
            self.receive(from, &mut bytes);
        }
        bytes
    }

    /// Collective: if any rank has an error, every rank returns the first such rank's.
    pub fn agree<T>(&self, own: Result<T>) -> Result<T> {
        let statuses = self.all_gather(&[own.as_ref().err().map_or(0, Error::exit_status)]);
        let Some(culprit) = statuses.iter().position(|&status| status != 0) else {
            return own;
        };
        let sent = own.err().map(|error| (error.time(), error.to_string()));
        let sent = self.broadcast(culprit, serde_json::json!(sent).to_string().into_bytes());
        let (time, message) = serde_json::from_slice(&sent).unwrap_or_default();
        Err(match (statuses[culprit], time) {
            (2, _) => Error::Input(message),
            (3, _) => Error::Stopped(message),
            (_, Some(t)) => Error::breakdown(t, message),
            (_, None) => Error::Failed(message),
        })
    }

    /// For an error that only this rank knows of while the others wait for it in a collective
    /// call: prints it and ends the whole job. A process on its own gets the error back.
    pub fn abandon(&self, error: Error) -> Error {
        let Some(transport) = &self.transport else {
            return error;
        };
        eprintln!(
            "error: rank {}: {error}\nIf the run has a file, `kgds-gpu resume FILE` goes on from its last checkpoint",
            self.rank
        );
        transport.abort(error.exit_status())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn collectives_reach_every_rank() {
        threads::on_ranks(3, |comm| {
            let rank = comm.rank() as f64;
            let (mut sums, mut maxima, mut behind) =
                ([rank, 1.0], [rank, 0.0 / (rank - 1.0)], [0.0]);
            comm.sum(&mut sums);
            comm.max(&mut maxima);
            comm.shift(1, &[rank], &mut behind);
            assert_eq!(
                (sums, maxima[0], behind[0]),
                ([3.0, 3.0], 2.0, (rank + 2.0) % 3.0)
            );
            assert!(maxima[1].is_nan());

            let own = if comm.is_root() {
                Ok(())
            } else {
                Err(Error::input(format!("rank {rank}")))
            };
            assert!(matches!(comm.agree(own), Err(Error::Input(message)) if message == "rank 1"));
        });
    }
}
