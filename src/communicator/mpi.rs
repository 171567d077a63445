//! The transport over MPI.

use std::sync::Arc;

use mpi::environment::Universe;
use mpi::point_to_point::send_receive_into;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, CommunicatorCollectives, Destination, Source};
use mpi::{Rank, Threading};

use super::{Communicator, INDEPENDENT_TASKS, Launch, Transport};
use crate::{Error, Result};

/// MPI counts are 32-bit, and a deep halo of a large lattice can exceed them.
const MAX_MESSAGE_BYTES: usize = 1 << 30;

struct Mpi {
    /// Shuts MPI down when dropped.
    _universe: Universe,
}

pub fn join(launch: &Launch) -> Result<Communicator> {
    let (universe, granted) = mpi::initialize_with_threading(Threading::Funneled)
        .ok_or_else(|| Error::failed("MPI has already been started in this process"))?;
    if granted < Threading::Funneled {
        return Err(Error::input(
            "this MPI library allows no threads beside the one that calls it, and both back ends have some. Build kgds-gpu with one that grants MPI_THREAD_FUNNELED",
        ));
    }
    let world = universe.world();
    if world.size() == 1 && launch.has_several_ranks() {
        return Err(Error::input(format!(
            "the launcher started several processes, but MPI sees each alone. Use the mpirun of the MPI library that this build links, or `srun --mpi=pmix`. {INDEPENDENT_TASKS}",
        )));
    }
    let node = world.split_shared(0);
    Ok(Communicator {
        rank: world.rank() as usize,
        size: world.size() as usize,
        rank_on_node: node.rank() as usize,
        size_on_node: node.size() as usize,
        transport: Some(Arc::new(Mpi {
            _universe: universe,
        })),
    })
}

impl Transport for Mpi {
    fn send(&self, to: usize, data: &[u8]) {
        for message in data.chunks(MAX_MESSAGE_BYTES) {
            SimpleCommunicator::world()
                .process_at_rank(to as Rank)
                .send(message);
        }
    }

    fn receive(&self, from: usize, data: &mut [u8]) {
        for message in data.chunks_mut(MAX_MESSAGE_BYTES) {
            SimpleCommunicator::world()
                .process_at_rank(from as Rank)
                .receive_into(message);
        }
    }

    fn send_receive(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]) {
        let world = SimpleCommunicator::world();
        let (mut outgoing, mut incoming) = (
            sent.chunks(MAX_MESSAGE_BYTES),
            received.chunks_mut(MAX_MESSAGE_BYTES),
        );
        loop {
            match (outgoing.next(), incoming.next()) {
                (Some(sent), Some(received)) => {
                    send_receive_into(
                        sent,
                        &world.process_at_rank(to as Rank),
                        received,
                        &world.process_at_rank(from as Rank),
                    );
                }
                (Some(sent), None) => self.send(to, sent),
                (None, Some(received)) => self.receive(from, received),
                (None, None) => return,
            }
        }
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        SimpleCommunicator::world().all_gather_into(own, all);
    }

    fn abort(&self, status: u8) -> ! {
        SimpleCommunicator::world().abort(status.into())
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        // An orderly shutdown would wait for ranks that are waiting for this one.
        if std::thread::panicking() {
            self.abort(1);
        }
    }
}
