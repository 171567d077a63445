//! Steps of a given length.

use super::Driver;
use crate::Result;
use crate::simulation::stepping::Pace;
use crate::simulation::watch::Pause;
use crate::store::Stream;

impl Driver<'_> {
    /// Steps to the next snapshot, spectrum or look at the run, or to a pause, and as far as `limit` at most.
    pub(super) fn take_given_steps(&mut self, limit: u64) -> Result<()> {
        let (config, apart) = (self.watch.config, self.pilot.steps_between_looks());
        let (now, tally) = (self.watch.now(), self.watch.tally);
        let is_unseen = |pace: Pace| now.step.is_multiple_of(apart) && pace.looked.step < now.step;
        if tally.pace.is_none_or(is_unseen) {
            self.review()?;
        }

        let schedule = &config.schedule;
        let due = Stream::Fields
            .next_due(schedule, now)
            .min(Stream::Spectra.next_due(schedule, now));
        let stable = self
            .watch
            .problem
            .last_stable_step(now.step, schedule.end as u64);
        let next_look = (now.step / apart + 1) * apart;
        let until = self
            .last_step_in_range(stable)?
            .min(due as u64)
            .min(next_look)
            .min(limit);
        self.nucleate()?;
        let until = self.step_of_next_nucleation(now.step, until);
        loop {
            let step = self.watch.tally.step;
            let next = if self.measures.has_a_stop() {
                step + 1
            } else {
                until
            };
            let measures = next == next_look || self.measures.stop_needs_a_row();
            self.watch.advance(self.backend.as_mut(), next, measures)?;
            if let Some(row) = self.watch.held_row.take() {
                self.record_row(&row)?;
            }
            if self.watch.tally.step == step {
                return Ok(());
            }
            self.watch.tally.is_stopped = self.stop_holds()?;
            let has_arrived = next == until || self.watch.tally.is_stopped;
            if has_arrived || self.watch.poll() != Pause::None {
                break;
            }
        }
        if self.watch.tally.is_stopped && !Stream::Series.is_due(schedule, self.watch.now()) {
            let measured = self.measurement()?;
            let row = self.watch.row(&measured)?;
            self.record_row(&row)?;
        }
        self.record(true)
    }

    /// Looks for defects that stick, and estimates the error of the step.
    fn review(&mut self) -> Result<()> {
        let measured = self.measurement()?;
        self.watch
            .tally
            .passing_row(&self.watch.problem, &measured)?;
        let stiffness = self.stiffness(&measured)?;
        if self.watch.tally.pace.is_some() {
            self.look_for_pinning(&measured, &stiffness)?;
        }
        let mut pace = (self.watch.tally.pace).unwrap_or(Pace::new(self.watch.problem.start()));
        let motion = &mut self.watch.motion(self.backend.as_mut());
        let warning = self.pilot.judge(motion, &measured, &stiffness, &mut pace)?;
        pace.looked = self.watch.now();
        self.watch.tally.pace = Some(pace);
        warning.iter().for_each(|warning| self.watch.warn(warning));
        Ok(())
    }
}
