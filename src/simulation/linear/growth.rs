//! The slopes of some curves over the later half of their time, by least squares.
//!
//! A fit averages over the swings of a mode, whose phases at the two ends would bias a plain difference.

use std::collections::VecDeque;

/// The later half begins at a time that was kept, and those are this far apart.
const SPACING: f64 = 1.01;

/// ∫y dt and ∫ty dt for each curve, up to a time.
type Integrals = (f64, Vec<[f64; 2]>);

#[derive(Default)]
pub struct Growth {
    latest: Vec<f64>,
    so_far: Integrals,
    /// The first is the last that is not after half the time.
    kept: VecDeque<Integrals>,
}

impl Growth {
    /// Takes the curves' `values` at the time `t`, and joins them to the last ones by straight lines.
    pub fn add(&mut self, t: f64, values: Vec<f64>) {
        let (before, integrals) = &mut self.so_far;
        integrals.resize(values.len(), [0.0; 2]);
        let span = t - *before;
        for ((integrals, &old), &new) in integrals.iter_mut().zip(&self.latest).zip(&values) {
            if (old + new).is_finite() {
                integrals[0] += span * (old + new) / 2.0;
                integrals[1] += span * (*before * (2.0 * old + new) + t * (old + 2.0 * new)) / 6.0;
            }
        }
        (*before, self.latest) = (t, values);
        if self.kept.back().is_none_or(|last| t >= SPACING * last.0) {
            self.kept.push_back(self.so_far.clone());
        }
        while self.kept.get(1).is_some_and(|second| second.0 <= t / 2.0) {
            self.kept.pop_front();
        }
    }

    /// That of one curve. It is 0 before there is anything to fit.
    pub fn slope(&self, curve: usize) -> f64 {
        let Some((start, earlier)) = self.kept.front().filter(|first| first.0 < self.so_far.0)
        else {
            return 0.0;
        };
        let (end, later) = &self.so_far;
        let [area, moment] = [0, 1].map(|power| later[curve][power] - earlier[curve][power]);
        12.0 * (moment - start.midpoint(*end) * area) / (end - start).powi(3)
    }
}
