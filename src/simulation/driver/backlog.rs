//! Spectra and snapshots that the host makes from copies of the arrays, while a GPU steps on.

use std::collections::VecDeque;
use std::thread::{Builder, JoinHandle};

use rayon::prelude::*;

use super::{Driver, Saved};
use crate::backend::cpu::STACK_BYTES;
use crate::communicator::Communicator;
use crate::model::lattice::TRANSFER_SITES;
use crate::model::measurements::Quantity;
use crate::model::{ExpansionState, Moment};
use crate::simulation::measures::Read;
use crate::simulation::phases::{SNAPSHOTS, SPECTRA};
use crate::simulation::spectra::Rows;
use crate::store::Stream;
use crate::{Error, Result, pages};

/// What has been seen of some arrays on their way to the root's file.
pub struct Digest {
    /// That of those which belong to the state.
    pub checksum: u32,
    /// The largest magnitude of each.
    pub sizes: Vec<f64>,
}

/// All of a record but its entry in the file's list.
pub enum Made {
    Spectra(Rows),
    Snapshot(Digest),
}

/// The state that a record is of.
pub struct Occasion {
    pub moment: Moment,
    pub expansion_state: ExpansionState,
    /// Its `fields` are not yet known.
    pub saved: Saved,
}

struct Task {
    stream: Stream,
    bytes: f64,
    occasion: Occasion,
    thread: JoinHandle<Result<Made>>,
}

pub struct Backlog {
    /// The memory that the copies may take.
    room: f64,
    /// At most one for each stream, the oldest first.
    tasks: VecDeque<Task>,
}

impl Backlog {
    pub fn new(room: f64) -> Self {
        let tasks = VecDeque::new();
        Self { room, tasks }
    }
}

/// No thread may write to a file that the run has given up.
impl Drop for Backlog {
    fn drop(&mut self) {
        self.tasks
            .drain(..)
            .for_each(|task| drop(task.thread.join()));
    }
}

impl Driver<'_> {
    /// Makes the present state's record in a `stream`. The `work` reads these `quantities`.
    pub(super) fn make_record(
        &mut self,
        stream: Stream,
        quantities: &[Quantity],
        work: impl FnOnce(&Communicator, Read) -> Result<Made> + Send + 'static,
    ) -> Result<()> {
        let (comm, moment) = (self.watch.comm, self.watch.now());
        let occasion = Occasion {
            moment,
            expansion_state: self.expansion_state(),
            saved: self.saved_at(None),
        };
        let sites = self.watch.problem.lattice.site_count();
        let bytes = (quantities.len() * sites * size_of::<f64>()) as f64;
        let taken = |backlog: &Backlog| backlog.tasks.iter().map(|task| task.bytes).sum::<f64>();
        self.finish_records_while(|backlog| taken(backlog) + bytes > backlog.room)?;

        let backend = self.backend.as_mut();
        let reader = |&quantity| self.measures.reader(quantity, backend, comm, moment.step);
        let readers = quantities.iter().map(reader).collect::<Result<Vec<_>>>()?;
        let quantities = quantities.to_vec();
        let place = move |quantity| {
            let place = quantities.iter().position(|&one| one == quantity);
            place.expect("a record names all that it reads")
        };
        if bytes > self.backlog.room {
            let made = work(comm, &mut |quantity, first, values| {
                readers[place(quantity)].read(backend, first, values)
            })?;
            self.enter_record(&occasion, made);
            return Ok(());
        }

        let mut copies = Vec::from_iter(readers.iter().map(|_| pages::zeros(sites)));
        for (reader, copy) in readers.iter().zip(&mut copies) {
            reader.read(backend, 0, copy)?;
        }
        let from_the_copies = move || {
            work(&Communicator::alone(), &mut |quantity, first, values| {
                let copy = copies[place(quantity)][first..].par_chunks(TRANSFER_SITES);
                (values.par_chunks_mut(TRANSFER_SITES).zip(copy))
                    .for_each(|(to, from)| to.copy_from_slice(&from[..to.len()]));
                Ok(())
            })
        };
        let thread = (Builder::new()
            .stack_size(STACK_BYTES)
            .spawn(from_the_copies))
        .map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;
        self.backlog.tasks.push_back(Task {
            stream,
            bytes,
            occasion,
            thread,
        });
        Ok(())
    }

    /// Waits for the oldest record and enters it, for as long as `is_due` holds.
    fn finish_records_while(&mut self, is_due: impl Fn(&Backlog) -> bool) -> Result<()> {
        while is_due(&self.backlog)
            && let Some(task) = self.backlog.tasks.pop_front()
        {
            let phase = if task.stream == Stream::Fields {
                SNAPSHOTS
            } else {
                SPECTRA
            };
            self.during(phase, |driver| {
                let made =
                    (task.thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                made.map(|made| driver.enter_record(&task.occasion, made))
            })?;
        }
        Ok(())
    }

    pub(super) fn finish_all_records(&mut self) -> Result<()> {
        self.finish_records_while(|_| true)
    }

    /// The next one's place in the file is known only after this.
    pub(super) fn finish_the_record_of(&mut self, stream: Stream) -> Result<()> {
        self.finish_records_while(|backlog| backlog.tasks.iter().any(|task| task.stream == stream))
    }

    /// Enters those that are ready, so that readers of the file see them.
    pub(super) fn finish_ready_records(&mut self) -> Result<()> {
        self.finish_records_while(|backlog| {
            backlog
                .tasks
                .front()
                .is_some_and(|task| task.thread.is_finished())
        })
    }
}
