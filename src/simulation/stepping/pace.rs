//! What a run has learnt about its step.

use serde::{Deserialize, Serialize};

use super::trial::Trial;
use crate::model::{Moment, Order};

/// The next trial of an automatic step may look ahead into stiffer times, so it speaks for the steps before it
/// only up to this factor over the last one.
const HINDSIGHT: f64 = 8.0;

/// Checkpoints store it under these names, so they are part of the file format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Pace {
    /// The step in use, and the longest that is allowed.
    pub dt: f64,
    pub order: Order,
    pub longest: f64,
    /// The most steps of the next stretch. It falls when one has to be taken again.
    pub most_steps: u64,
    pub tried: Tried,
    pub trials: u64,
    /// The rate of change that the trials have met.
    pub known_rate: f64,
    /// The largest of that, and of V″, since the last trial.
    pub seen_rate: f64,
    pub seen_curvature: f64,
    /// That of the last stretch's end.
    pub energy_error: f64,
    /// When the run was last looked at for defects that stick.
    pub looked: Moment,
    pub has_warned: bool,
    /// The errors of the steps before the last trial.
    settled: f64,
    /// The steps from there to `counted_until`, each weighted by its error over the tried one's.
    pending: f64,
    counted_until: u64,
    first_step: u64,
}

/// The latest [`Trial`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Tried {
    pub at: Moment,
    dt: f64,
    error: f64,
    rounding: f64,
}

impl Pace {
    /// For a run whose steps count from `first`.
    pub fn new(first: Moment) -> Self {
        Self {
            most_steps: u64::MAX,
            looked: first,
            counted_until: first.step,
            first_step: first.step,
            ..Self::default()
        }
    }

    /// The error of a step of `dt` over that of the last trial's.
    fn weight(&self, dt: f64) -> f64 {
        match self.tried.dt {
            0.0 => 1.0,
            tried => (dt / tried).powi(self.order.number() as i32 + 1),
        }
    }

    /// Counts the steps as far as `step`, which had the length in use.
    pub fn count(&mut self, step: u64) {
        self.pending += step.saturating_sub(self.counted_until) as f64 * self.weight(self.dt);
        self.counted_until = step;
    }

    /// Takes a `trial` at the moment `now`. The steps since the last one get the mean of both.
    pub fn note(&mut self, now: Moment, trial: &Trial, is_automatic: bool) {
        self.count(now.step);
        let (before, after) = (self.tried.error, trial.error() / self.weight(trial.dt));
        let mean = match self.trials {
            0 => after,
            _ if trial.order != self.order || !after.is_finite() => before,
            _ if is_automatic => before.midpoint(after.min(HINDSIGHT * before)),
            _ => before.midpoint(after),
        };
        self.settled += std::mem::take(&mut self.pending) * mean;
        self.tried = Tried {
            at: now,
            dt: trial.dt,
            error: trial.error(),
            rounding: trial.rounding,
        };
        (self.order, self.trials) = (trial.order, self.trials + 1);
    }

    /// The part of [`Self::step_error`] that is rounding, which adds up as a random walk.
    pub fn rounding_error(&self, step: u64) -> f64 {
        self.tried.rounding * (step.saturating_sub(self.first_step) as f64).sqrt()
    }

    /// The sum of the errors of all steps as far as `step`.
    pub fn step_error(mut self, step: u64) -> f64 {
        self.count(step);
        self.settled + self.pending * self.tried.error + self.rounding_error(step)
    }
}
