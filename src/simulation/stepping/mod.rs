//! The length of the step: its stable limit, the error that it leaves, and its automatic choice.
//!
//! `energy_error` cannot steer it, since a conserving step shows nothing there and a small field never
//! does. So now and then a *trial* compares steps with twice as many of half their length.

mod course;
mod foresight;
mod held;
mod pace;
mod pilot;
mod stability;
mod trial;

pub use foresight::{Foresight, MOST_SITES, foresee, foresight_of, settle_steppers};
pub use pace::Pace;
pub use pilot::{Forecast, Pilot};
pub use stability::{check_explicit_row, check_given_step, is_sound, notice_of_error, stiffness};

use crate::Result;
use crate::backend::{Backend, Leg, Observer, Progress, start_on_constraint};
use crate::communicator::Communicator;
use crate::model::background::lapse;
use crate::model::{Energies, Ledger, Measurement, Moment, Problem, Substep, Timing};

/// A back end with its problem and the step that it has reached. Its methods are collective.
pub struct Motion<'a> {
    pub backend: &'a mut dyn Backend,
    pub problem: &'a mut Problem,
    pub comm: &'a Communicator,
    pub step: u64,
}

impl Motion<'_> {
    pub fn now(&self) -> Moment {
        self.problem.at(self.step)
    }

    /// Takes up `timing`, which starts now. A pointwise step's length is part of its energy, so a change
    /// of that counts as work.
    pub fn switch_to(&mut self, timing: Timing, ledger: &mut Ledger) -> Result<()> {
        let needs_a_start = timing.dt != self.problem.dt && !self.problem.is_explicit();
        // An equation that changes in time already books all that happens between two solves.
        let books = needs_a_start && self.problem.is_pointwise() && !self.problem.is_changing();
        let before = books.then(|| self.measure());
        let before = before.transpose()?;
        if let Some(before) = &before {
            ledger.close(self.problem, self.step, before);
        }
        self.problem.retime(timing);
        self.backend.retime(timing);
        if let Some(before) = before {
            let mut universe = self
                .problem
                .expansion_state(self.step, before.expansion_state);
            universe.e_folds_before = 0.0;
            let after =
                start_on_constraint(self.backend, self.problem, self.comm, self.step, universe);
            let change = self.comm.agree(after)?.energies.total() - before.energies.total();
            let passage =
                (self.problem.background).passage(universe.scale_factor.value(), [0.0; 2]);
            ledger.book(lapse(passage.scale_factor, passage.power) * change);
        } else if needs_a_start {
            self.measure()?;
        }
        Ok(())
    }

    pub fn measure(&mut self) -> Result<Measurement> {
        self.comm.agree(self.backend.start(self.step))
    }

    /// Steps as far as `until` with no pause. It gives the sweeps, and the measurement there if it `measures`.
    pub fn advance(
        &mut self,
        until: u64,
        measures: bool,
        ledger: &mut Ledger,
    ) -> Result<(u64, Option<Measurement>)> {
        let leg = Leg {
            last_step: if measures { until } else { u64::MAX },
            ..Leg::unmeasured(until)
        };
        let mut bookkeeper = Bookkeeper {
            ledger,
            measured: None,
        };
        let progress = self.backend.advance(leg, &mut bookkeeper)?;
        self.step = progress.step;
        Ok((progress.sweeps, bookkeeper.measured))
    }

    /// Ends the stretch here, so that the next may have any step.
    pub fn rest(&mut self) {
        let timing = Timing::new(self.problem.dt, self.problem.time_order, self.now(), 0);
        self.problem.retime(timing);
        self.backend.retime(timing);
    }
}

struct Bookkeeper<'a> {
    ledger: &'a mut Ledger,
    measured: Option<Measurement>,
}

impl Observer for Bookkeeper<'_> {
    fn substep(&mut self, substep: &Substep, energies: &Energies) {
        self.ledger.enter(substep, energies);
    }

    fn work(&mut self, work: f64) {
        self.ledger.book(work);
    }

    fn measured(&mut self, _: Progress, measurement: &Measurement) -> Result<()> {
        self.measured = Some(*measurement);
        Ok(())
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        true
    }
}

/// For steps whose work counts for nothing.
fn scratch_ledger() -> Ledger {
    Ledger::new(Energies::default())
}
