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

/// What setting up, warming up and the shortest leg cost at worst, in steps.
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
    let mut bookkeeper = Bookkeeper { ledger };
    let mut reached = backend
        .advance(Leg::unmeasured(WARM_UP_STEPS), &mut bookkeeper)?
        .step;
    // The legs grow until one is long enough, since a slow device cannot be stopped within a batch.
    let mut steps = WARM_UP_STEPS;
    loop {
        let started = Instant::now();
        let Progress { step, sweeps } =
            backend.advance(Leg::unmeasured(reached + steps), &mut bookkeeper)?;
        let mut seconds = [started.elapsed().as_secs_f64()];
        comm.max(&mut seconds);
        let growth = duration.as_secs_f64() / seconds[0];
        if growth <= 2.0 {
            return Ok(Timing {
                site_steps_per_second: problem.lattice.site_count() as f64 * steps as f64
                    / seconds[0],
                sweeps_per_step: sweeps as f64 / steps as f64,
                rounds_per_step: backend.rounds() as f64 / steps as f64,
            });
        }
        (reached, steps) = (step, (steps as f64 * growth.min(32.0)) as u64);
    }
}

/// A real run pays for its ledger too.
struct Bookkeeper {
    ledger: Ledger,
}

impl Observer for Bookkeeper {
    fn substep(&mut self, substep: &Substep, energies: &Energies) {
        self.ledger.enter(substep, energies);
    }

    fn work(&mut self, work: f64) {
        self.ledger.book(work);
    }

    fn measured(&mut self, _: Progress, _: &Measurement) -> Result<()> {
        Ok(())
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        true
    }
}
