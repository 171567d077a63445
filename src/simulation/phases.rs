//! Where a run's time goes.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// The seconds of each phase of a run. They add up to its wall time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Phases {
    /// Making or reading the first state, and opening the file.
    pub set_up: f64,
    /// With choosing their length and estimating their error.
    pub steps: f64,
    /// Measuring the state.
    pub rows: f64,
    /// These three count only the time in which no step is taken.
    pub spectra: f64,
    pub snapshots: f64,
    pub checkpoints: f64,
}

pub(super) type Phase = fn(&mut Phases) -> &mut f64;

pub(super) const STEPS: Phase = |phases| &mut phases.steps;
pub(super) const ROWS: Phase = |phases| &mut phases.rows;
pub(super) const SPECTRA: Phase = |phases| &mut phases.spectra;
pub(super) const SNAPSHOTS: Phase = |phases| &mut phases.snapshots;
pub(super) const CHECKPOINTS: Phase = |phases| &mut phases.checkpoints;

impl Phases {
    /// Each with its name in prose.
    pub(crate) fn named(self) -> [(&'static str, f64); 6] {
        [
            ("set-up", self.set_up),
            ("steps", self.steps),
            ("rows", self.rows),
            ("spectra", self.spectra),
            ("snapshots", self.snapshots),
            ("checkpoints", self.checkpoints),
        ]
    }

    pub(crate) fn total(self) -> f64 {
        self.named().iter().map(|(_, seconds)| seconds).sum()
    }
}

pub(super) struct Stopwatch {
    pub phases: Phases,
    phase: Phase,
    since: Instant,
    measuring: Duration,
}

impl Stopwatch {
    /// For a run that has been set up since it `started`. `measuring` is `Backend::measuring_time`.
    pub fn new(started: Instant, measuring: Duration) -> Self {
        Self {
            phases: Phases::default(),
            phase: |phases| &mut phases.set_up,
            since: started,
            measuring,
        }
    }

    /// Gives the phase that has ended. What the back end has spent `measuring` in it goes to the rows.
    pub fn switch_to(&mut self, phase: Phase, measuring: Duration) -> Phase {
        let now = Instant::now();
        let spent = now - self.since;
        let measured = (measuring - self.measuring).min(spent);
        *(self.phase)(&mut self.phases) += (spent - measured).as_secs_f64();
        self.phases.rows += measured.as_secs_f64();
        (self.since, self.measuring) = (now, measuring);
        std::mem::replace(&mut self.phase, phase)
    }
}
