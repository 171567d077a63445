//! When to record and to stop.

use std::time::Duration;

use crate::model::Moment;

/// Its places are *marks*: the numbers of steps where Δt is given, and times where it is automatic. A record is
/// made at each multiple of its cadence, and at the start and the end.
#[derive(Debug, Clone, PartialEq)]
pub struct Schedule {
    pub counts_steps: bool,
    /// Above 0 for a branch. Its given steps are numbered as if they had begun at t = 0.
    pub start: f64,
    pub end: f64,
    pub series_every: f64,
    /// `None` writes no snapshots.
    pub snapshot_every: Option<f64>,
    /// Whether these two cadences follow from the end, and so change if that does.
    pub is_series_auto: bool,
    pub is_snapshot_auto: bool,
    /// Snapshots keep every n-th site along each axis.
    pub snapshot_stride: usize,
    /// Whether they are in f32.
    pub has_rounded_snapshots: bool,
    pub snapshot_density: bool,
    /// What else they hold, unless it is every field and momentum.
    pub snapshot_fields: Option<Vec<String>>,
    /// `None` writes no spectra or histograms, and [`Self::ENDS_ONLY`] only the first and the last.
    pub spectrum_every: Option<f64>,
    pub checkpoint_every: Duration,
    pub max_wall_time: Option<Duration>,
}

impl Schedule {
    pub const ENDS_ONLY: f64 = 1e300;

    /// Times that differ by less than this share are one, as 3 × 0.1 and 0.3 are.
    pub const SLACK: f64 = 1e-13;

    /// The one that was asked for.
    pub fn spectrum_cadence(&self) -> Option<f64> {
        self.spectrum_every
            .filter(|&every| every != Self::ENDS_ONLY)
    }

    pub fn mark(&self, moment: Moment) -> f64 {
        match self.counts_steps {
            true => moment.step as f64,
            false => moment.t,
        }
    }

    pub fn share_done(&self, moment: Moment) -> f64 {
        match self.end > self.start {
            true => (self.mark(moment) - self.start) / (self.end - self.start),
            false => 0.0,
        }
    }

    fn slack(&self) -> f64 {
        if self.counts_steps { 0.0 } else { Self::SLACK }
    }

    /// How many multiples of `every` lie after 0 and not after `mark`.
    pub fn multiples_until(&self, every: f64, mark: f64) -> f64 {
        (mark / every * (1.0 + self.slack())).floor()
    }

    /// The same without `mark` itself.
    fn multiples_before(&self, every: f64, mark: f64) -> f64 {
        ((mark / every * (1.0 - self.slack())).ceil() - 1.0).max(0.0)
    }

    pub fn is_due(&self, every: f64, mark: f64) -> bool {
        [self.start, self.end].contains(&mark)
            || self.multiples_until(every, mark) > self.multiples_before(every, mark)
    }

    /// The first mark after `mark` at which a record is due, or else the end.
    pub fn next_due(&self, every: f64, mark: f64) -> f64 {
        let next = self.multiples_until(every, mark) + 1.0;
        if next > self.multiples_before(every, self.end) {
            return self.end;
        }
        // A decimal cadence then gives decimal times.
        let tidy = || format!("{:.14e}", next * every).parse().ok();
        (!self.counts_steps)
            .then(tidy)
            .flatten()
            .unwrap_or(next * every)
    }

    /// The first of those for any cadence.
    pub fn next_record(&self, mark: f64) -> f64 {
        let cadences = [
            Some(self.series_every),
            self.snapshot_every,
            self.spectrum_every,
        ];
        let each = cadences
            .into_iter()
            .flatten()
            .map(|every| self.next_due(every, mark));
        each.fold(self.end, f64::min)
    }

    pub fn records_after(&self, every: f64, mark: f64) -> u64 {
        let between = self.multiples_before(every, self.end) - self.multiples_until(every, mark);
        between.max(0.0) as u64 + u64::from(mark < self.end)
    }
}
