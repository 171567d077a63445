//! Times the steps of one workload.

use std::time::{Duration, Instant};

use super::Workload;

use crate::Result;
use crate::backend::start_on_constraint;
use crate::backend::{Device, Leg, Observer, Progress};
use crate::communicator::Communicator;
use crate::model::{Energies, ExpansionState, Ledger, Measurement, Substep};

/// These touch all the memory and let the back end settle on its batches.
const WARM_UP_STEPS: u64 = 2;

/// What setting up, warming up and finishing the queued work cost at worst, in steps.
pub const UNTIMED_STEPS: f64 = 10.0;

#[derive(Debug, Clone, Copy)]
pub struct Timing {
    pub site_steps_per_second: f64,
    pub sweeps_per_step: f64,
    pub rounds_per_step: f64,
}

/// Collective: steps `workload` for about `duration`, at the default tolerance.
pub fn time(
    workload: &Workload,
    device: &dyn Device,
    comm: &Communicator,
    duration: Duration,
) -> Result<Timing> {
    let problem = workload.problem();
    let mut backend = comm.agree(device.backend(&problem, comm))?;
    comm.agree(workload.load(comm, backend.as_mut()))?;
    let first = start_on_constraint(
        backend.as_mut(),
        &problem,
        comm,
        0,
        ExpansionState::new(1.0, 0.0, 0.0),
    )?;
    let ledger = Ledger::new(first.energies);
    let mut stopwatch = Stopwatch {
        comm,
        ledger,
        start: Instant::now(),
        duration: Duration::MAX,
    };
    let leg = Leg::unmeasured;
    backend.advance(leg(WARM_UP_STEPS), &mut stopwatch)?;

    (stopwatch.start, stopwatch.duration) = (Instant::now(), duration);
    let Progress { step, sweeps } = backend.advance(leg(u32::MAX.into()), &mut stopwatch)?;
    let steps = (step - WARM_UP_STEPS) as f64;
    Ok(Timing {
        site_steps_per_second: problem.lattice.site_count() as f64 * steps
            / stopwatch.start.elapsed().as_secs_f64(),
        sweeps_per_step: sweeps as f64 / steps,
        rounds_per_step: backend.rounds() as f64 / steps,
    })
}

struct Stopwatch<'a> {
    comm: &'a Communicator,
    /// Kept because a real run pays for it too.
    ledger: Ledger,
    start: Instant,
    duration: Duration,
}

impl Observer for Stopwatch<'_> {
    fn substep(&mut self, substep: &Substep, energies: &Energies) {
        self.ledger.enter(substep, energies);
    }

    fn work(&mut self, work: f64) {
        self.ledger.book(work);
    }

    fn measured(&mut self, _: Progress, _: &Measurement) -> Result<()> {
        Ok(())
    }

    fn keep_going(&mut self, progress: Progress) -> bool {
        !self
            .comm
            .any(progress.step > WARM_UP_STEPS && self.start.elapsed() >= self.duration)
    }
}
