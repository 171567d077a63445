//! Finds the last sound state of a run that has broken down.
//!
//! A back end's fields are undefined after an error. But steps repeat to the bit, so those since the
//! last saved state are taken again, and the last ones are measured one by one. An automatic step has
//! gone back to a sound state already.

use super::{Driver, Saved};
use crate::backend::{Leg, Observer, Progress};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::{Energies, Measurement, Row, Substep};
use crate::simulation::stepping::is_sound;
use crate::simulation::tally::Tally;
use crate::simulation::{Monitor, from_root, transfer};
use crate::store::{Stream, Writer};
use crate::{Error, Result};

impl Driver<'_> {
    /// Saves the last sound state up to the time `failed_at` as a checkpoint, and in each stream that
    /// has nothing as late.
    pub(super) fn keep_last_sound_state(&mut self, failed_at: f64) -> Result<()> {
        let (config, comm) = (self.watch.config, self.watch.comm);
        self.finish_all_records()?;
        self.watch.write(Writer::flush);
        let written = self.watch.writer.as_ref().map(|writer| {
            [Stream::Series, Stream::Spectra, Stream::Fields].map(|stream| writer.last_step(stream))
        });
        let [last_row, last_spectrum, last_snapshot] = from_root::<[Option<u64>; 3]>(comm, written);

        let mut tally = match self.saved.filter(|_| config.schedule.counts_steps) {
            Some(saved) => self.replay_while_sound(&saved, failed_at)?,
            None => self.watch.tally,
        };
        let last = tally.step;
        self.watch.latest = None;
        let row = tally.row(&self.watch.problem, &comm.agree(self.backend.start(last))?)?;
        let failed = std::mem::replace(&mut self.watch.tally, tally);

        let is_later = |step: Option<u64>| step.is_some_and(|step| step < last);
        if is_later(last_row) {
            self.record_row(&row)?;
        }
        if is_later(last_snapshot) {
            self.record_snapshot()?;
        }
        if is_later(last_spectrum) {
            self.record_spectra()?;
        }
        self.checkpoint()?;
        if let Some(step) = last_row.filter(|&step| step > last) {
            self.watch.tally = failed;
            self.watch.tally.step = step;
        }
        Ok(())
    }

    /// Brings the back end from the `saved` state to the last sound one up to the time `failed_at`.
    fn replay_while_sound(&mut self, saved: &Saved, failed_at: f64) -> Result<Tally> {
        let (problem, end) = (&self.watch.problem, self.watch.config.schedule.end as u64);
        let steps_to_failure = (failed_at - problem.time(saved.tally.step)) / problem.dt + 1e-6;
        let mut limit = (saved.tally.step + steps_to_failure as u64).min(end);
        let mut known_sound = self.watch.last_sound_row.max(saved.tally.step);
        if self.nucleation.is_some() && !saved.tally.lacks_a_false_vacuum {
            // Steps alone would leave out the bubbles.
            self.watch.tally.lacks_a_false_vacuum = false;
            limit = match self.places_due(saved.tally.step).is_empty() {
                true => self.step_of_next_nucleation(saved.tally.step, limit),
                false => saved.tally.step,
            };
            known_sound = known_sound.min(limit);
        }
        let tally = self.replay(saved, known_sound)?;
        let last = self.last_sound_step(tally, limit)?;
        let mut tally = self.replay(saved, last)?;
        tally.pace = self.watch.tally.pace;
        Ok(tally)
    }

    /// Brings the back end from the `saved` state to the step `until`.
    fn replay(&mut self, saved: &Saved, until: u64) -> Result<Tally> {
        let (config, comm) = (self.watch.config, self.watch.comm);
        let (writer, backend) = (self.watch.writer.as_ref(), self.backend.as_mut());
        for component in config.problem.components() {
            let read = (writer.zip(saved.fields))
                .map(|(writer, fields)| move |sites| writer.read_state(fields, component, sites));
            let write = |first_site, values: &[f64]| backend.write(component, first_site, values);
            transfer::scatter(&config.problem.lattice, comm, read, write)?;
        }
        if let Some(expansion_state) = saved.expansion_state {
            backend.write_expansion_state(expansion_state);
        }
        comm.agree(backend.start(saved.tally.step))?;
        let mut replay = Replay::new(config, comm, self.watch.monitor, saved.tally);
        let leg = Leg {
            until,
            measure_every: u64::MAX,
            last_step: u64::MAX,
        };
        let progress = backend.advance(leg, &mut replay)?;
        if progress.step < until {
            return Err(Error::failed("stopped on request"));
        }
        Ok(replay.tally_at(progress))
    }

    /// Steps on from the state of `tally`, as far as `limit`.
    fn last_sound_step(&mut self, tally: Tally, limit: u64) -> Result<u64> {
        let (config, comm) = (self.watch.config, self.watch.comm);
        let mut replay = Replay::new(config, comm, self.watch.monitor, tally);
        let leg = Leg {
            until: limit.max(tally.step),
            measure_every: 1,
            last_step: limit,
        };
        match self.backend.advance(leg, &mut replay) {
            Err(error) if error.time().is_none() => Err(error),
            _ => Ok(replay.last_sound_step),
        }
    }
}

/// Keeps the tally, writes nothing, and ends a leg at the first row that is not sound.
struct Replay<'a> {
    config: &'a Config,
    comm: &'a Communicator,
    monitor: &'a dyn Monitor,
    tally: Tally,
    last_sound_step: u64,
}

impl<'a> Replay<'a> {
    fn new(
        config: &'a Config,
        comm: &'a Communicator,
        monitor: &'a dyn Monitor,
        tally: Tally,
    ) -> Self {
        Self {
            config,
            comm,
            monitor,
            tally,
            last_sound_step: tally.step,
        }
    }

    fn tally_at(&self, progress: Progress) -> Tally {
        let mut tally = self.tally;
        tally.step = progress.step;
        tally.sweeps += progress.sweeps;
        tally
    }
}

impl Observer for Replay<'_> {
    fn substep(&mut self, substep: &Substep, energies: &Energies) {
        self.tally.ledger.enter(substep, energies);
    }

    fn work(&mut self, work: f64) {
        self.tally.ledger.book(work);
    }

    fn measured(&mut self, progress: Progress, measurement: &Measurement) -> Result<()> {
        let row: Row = self
            .tally_at(progress)
            .row(&self.config.problem, measurement)?;
        if !is_sound(&self.config.problem, &row) {
            return Err(Error::breakdown(row.t, String::new()));
        }
        self.last_sound_step = progress.step;
        Ok(())
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        !self.comm.any(self.monitor.stop_wanted())
    }
}
