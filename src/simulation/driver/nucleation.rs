//! Forms the bubbles of `--nucleation-rate`, between two steps.
//!
//! They form as the run goes on from a time, so the records and checkpoints of that time do not have them yet.

use super::Driver;
use crate::simulation::bubbles::{Fields, Nucleation};
use crate::store::resume_command;
use crate::text::rounded;
use crate::{Error, Result};

impl Driver<'_> {
    /// The first time after `t` at which a bubble may form, if that is by the time `end`.
    pub(super) fn next_nucleation(&mut self, t: f64, end: f64) -> Option<f64> {
        let nucleation =
            (self.nucleation.as_mut()).filter(|_| !self.watch.tally.lacks_a_false_vacuum);
        nucleation?.next(t, end)
    }

    /// The same for steps of a given length: the step after `step` that it forms at, or else `end`.
    pub(super) fn step_of_next_nucleation(&mut self, step: u64, end: u64) -> u64 {
        let problem = &self.watch.problem;
        let (t, last, dt) = (problem.time(step), problem.time(end), problem.dt);
        let steps_to = |due: f64| ((due - t) / dt - 1e-6).ceil().max(1.0) as u64;
        (self.next_nucleation(t, last)).map_or(end, |due| end.min(step + steps_to(due)))
    }

    /// The places that have come due at `step`.
    pub(super) fn places_due(&self, step: u64) -> Vec<[f64; 3]> {
        let problem = &self.watch.problem;
        let dt = if self.watch.config.schedule.counts_steps {
            problem.dt
        } else {
            0.0
        };
        (self.nucleation.as_ref()).map_or(Vec::new(), |all| all.places(problem.time(step), dt))
    }

    /// Whether any has formed.
    pub(super) fn nucleate(&mut self) -> Result<bool> {
        if self.watch.tally.lacks_a_false_vacuum {
            return Ok(false);
        }
        let places = self.places_due(self.watch.tally.step);
        let Some(nucleation) = self.nucleation.take_if(|_| !places.is_empty()) else {
            return Ok(false);
        };
        let formed = self.form(&nucleation, &places);
        self.nucleation = Some(nucleation);
        formed
    }

    fn form(
        &mut self,
        Nucleation { bubble, .. }: &Nucleation,
        places: &[[f64; 3]],
    ) -> Result<bool> {
        let (before, now, config) = (self.measurement()?, self.watch.now(), self.watch.config);
        let scale_factor = self.watch.problem.expansion(now.step);
        let fields = &mut Fields {
            backend: self.backend.as_mut(),
            comm: self.watch.comm,
            lattice: &config.problem.lattice,
            scale_factor,
        };
        let centres = bubble.choose(fields, places, usize::MAX)?;
        if centres.is_empty() {
            self.watch.tally.lacks_a_false_vacuum = !bubble.finds_a_false_vacuum(fields)?;
            return Ok(false);
        } else if let Err(why) = bubble.check(config, scale_factor) {
            self.checkpoint()?;
            return Err(Error::breakdown(
                now.t,
                format!(
                    "by t = {}, in comoving lengths, {why}. `{} --allow-unresolved` goes on with a lattice that is too coarse",
                    rounded(now.t),
                    resume_command(&self.path)
                ),
            ));
        }
        bubble.add(fields, &centres)?;

        (self.watch.latest, self.known_stiffness, self.whole_snapshot) = (None, None, None);
        let after = self.measurement()?;
        let tally = &mut self.watch.tally;
        (tally.ledger).book_a_change(&self.watch.problem, now.step, [&before, &after]);
        tally.bubbles += centres.len() as u64;
        Ok(true)
    }
}
