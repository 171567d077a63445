//! Threads that stand in for ranks, so that unit tests need no MPI.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use super::{Communicator, Transport};

#[derive(Default)]
struct Channels {
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Mutex<Receiver<Vec<u8>>>>,
}

impl Transport for Channels {
    fn send(&self, to: usize, data: &[u8]) {
        self.to[to]
            .send(data.to_vec())
            .expect("the receiving rank has ended");
    }

    fn receive(&self, from: usize, data: &mut [u8]) {
        data.copy_from_slice(
            &self.from[from]
                .lock()
                .unwrap()
                .recv()
                .expect("the sending rank has ended"),
        );
    }

    fn send_receive(&self, to: usize, sent: &[u8], from: usize, received: &mut [u8]) {
        self.send(to, sent);
        self.receive(from, received);
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8]) {
        (0..self.to.len()).for_each(|rank| self.send(rank, own));
        for rank in 0..self.from.len() {
            self.receive(rank, &mut all[rank * own.len()..][..own.len()]);
        }
    }

    fn abort(&self, status: u8) -> ! {
        panic!("a rank aborted with status {status}")
    }
}

/// Runs `work` on `size` ranks and returns their results in rank order.
pub fn on_ranks<T: Send>(size: usize, work: impl Fn(Communicator) -> T + Sync) -> Vec<T> {
    let mut ends: Vec<Channels> = (0..size).map(|_| Channels::default()).collect();
    for from in 0..size {
        for to in 0..size {
            let (sender, receiver) = channel();
            ends[from].to.push(sender);
            ends[to].from.push(Mutex::new(receiver));
        }
    }
    std::thread::scope(|scope| {
        let start = |(rank, end): (usize, Channels)| {
            let transport = (size > 1).then(|| Arc::new(end) as Arc<dyn Transport>);
            let comm = Communicator {
                rank,
                size,
                rank_on_node: rank,
                size_on_node: size,
                transport,
            };
            let work = &work;
            scope.spawn(move || work(comm))
        };
        let ranks: Vec<_> = ends.into_iter().enumerate().map(start).collect();
        ranks.into_iter().map(|rank| rank.join().unwrap()).collect()
    })
}
