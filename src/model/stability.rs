//! The limit on Δt of whatever takes its Laplacian explicitly: the pointwise and explicit steppers, and
//! the gravitational waves. In all, w(−3)·w(1)·λ_max(−L) is the square of the Courant number.

use super::background::{Interval, lapse};
use super::{FieldMeasurement, Order, PerField, Problem, Stepper};

/// Keeps rounding from admitting a step that is just at the limit.
const STABLE_BELOW: f64 = 1.0 - 1e-9;

/// The triple jump of a leapfrog step bears this share of the step that one alone does.
const TRIPLE_JUMP_LIMIT: f64 = 0.7866;

impl Problem {
    pub fn has_step_limit(&self) -> bool {
        self.stepper != Stepper::Implicit || self.waves.is_some()
    }

    /// w(−3)·w(1) in a box that keeps this scale factor.
    pub(super) fn gradient_weight(&self, scale_factor: f64) -> f64 {
        (self.dt / 2.0 * lapse(scale_factor, self.background.clock) / scale_factor).powi(2)
    }

    fn largest_courant_number(&self) -> f64 {
        match self.time_order {
            Order::Second => 1.0,
            Order::Fourth if !self.is_explicit() => TRIPLE_JUMP_LIMIT,
            Order::Fourth => 1.58,
            Order::Sixth => 1.57,
        }
    }

    /// The least and the greatest of 0 and V″ at the time `t`, where one of the `fields` is at an extreme.
    pub fn curvature_range(&self, t: f64, fields: &[FieldMeasurement]) -> [f64; 2] {
        let (potential, mut range) = (self.potential_at(t), [0.0; 2]);
        let means: PerField<f64> = fields.iter().map(|field| field.mean).collect();
        for (index, field) in fields.iter().enumerate() {
            for extreme in [field.min, field.max] {
                let mut point = means;
                point[index] = extreme;
                let curvatures = potential.curvatures(&point).into_iter();
                range = (curvatures.filter(|one| one.is_finite()))
                    .fold(range, |[least, most], one| [one.min(least), one.max(most)]);
            }
        }
        range
    }

    /// The longest explicit step that is stable for the lattice and the potential together, and the
    /// potential's share of ω² in that.
    pub fn longest_explicit_step(
        &self,
        (t, scale_factor): (f64, f64),
        fields: &[FieldMeasurement],
    ) -> (f64, f64) {
        let [_, stiffest] = self.curvature_range(t, fields);
        let squared = self.laplacian_bound() / scale_factor / scale_factor + stiffest;
        // A lone site in a flat potential has no limit.
        let squared = squared.max(f64::MIN_POSITIVE);
        let frequency = squared.sqrt() * lapse(scale_factor, self.background.clock);
        (
            2.0 * self.largest_courant_number() / frequency,
            stiffest / squared,
        )
    }

    /// Δt over the longest that is stable at this scale factor.
    pub fn share_of_step_limit(&self, scale_factor: f64) -> f64 {
        (self.gradient_weight(scale_factor) * self.laplacian_bound()).sqrt()
            / self.largest_courant_number()
    }

    pub fn is_stable_at(&self, scale_factor: f64) -> bool {
        !self.has_step_limit() || self.share_of_step_limit(scale_factor).powi(2) < STABLE_BELOW
    }

    /// The w(−3)·w(1)·λ_max(−L) that the substep over `interval` has when the step is at its limit.
    pub fn stiffness_at_limit(&self, interval: Interval) -> f64 {
        (self.largest_courant_number() * (interval.to - interval.from)).powi(2)
    }

    /// How far from `step` toward `end` a prescribed expansion lets the steps stay stable. The
    /// Courant number moves one way, as the scale factor does.
    pub fn last_stable_step(&self, step: u64, end: u64) -> u64 {
        let is_stable = |step| {
            if self.is_explicit() {
                return (step..=step + 1).all(|end| self.is_stable_at(self.expansion(end)));
            }
            (self.substeps(step).zip(self.intervals(step))).all(|(substep, interval)| {
                substep.gradient * self.laplacian_bound()
                    < STABLE_BELOW * self.stiffness_at_limit(interval)
            })
        };
        if !self.has_step_limit() || self.background.friedmann().is_some() || step >= end {
            return end;
        }
        if !is_stable(step) {
            return step;
        }
        let (mut reached, mut beyond) = (step + 1, end + 1);
        while beyond - reached > 1 {
            let middle = reached.midpoint(beyond);
            *(if is_stable(middle - 1) {
                &mut reached
            } else {
                &mut beyond
            }) = middle;
        }
        reached
    }
}

#[cfg(test)]
mod tests {
    use super::{Order, TRIPLE_JUMP_LIMIT};
    use crate::model::explicit::shares;

    #[test]
    fn each_explicit_order_turns_unstable_just_beyond_its_limit() {
        for (order, limit) in [
            (Order::Second, 2.0),
            (Order::Fourth, 3.16),
            (Order::Sixth, 2.0 * 1.57),
        ] {
            let half_trace = |span: f64| {
                let step = |mut state: [f64; 2]| {
                    for (index, share) in shares(order).into_iter().enumerate() {
                        match index % 2 {
                            0 => state[1] -= share * span * state[0],
                            _ => state[0] += share * span * state[1],
                        }
                    }
                    state
                };
                ((step([1.0, 0.0])[0] + step([0.0, 1.0])[1]) / 2.0).abs()
            };
            assert!(
                (1..10_000).all(|part| half_trace(f64::from(part) * 1e-4 * limit) < 1.0),
                "{order:?}"
            );
            assert!(
                (1..1000).any(|part| half_trace(limit + f64::from(part) * 1e-5) > 1.0),
                "{order:?}"
            );
        }
    }

    /// An oscillator's step is stable while half the trace of its matrix is within ±1.
    #[test]
    fn the_triple_jump_turns_unstable_just_beyond_its_limit() {
        let outer = (2.0 - 2f64.cbrt()).recip();
        let half_trace = |courant: f64| {
            let step = |[mut u, mut speed]: [f64; 2]| {
                for half in [outer, 1.0 - 2.0 * outer, outer].map(|share| share * courant) {
                    u += half * speed;
                    speed -= 2.0 * half * u;
                    u += half * speed;
                }
                [u, speed]
            };
            (step([1.0, 0.0])[0] + step([0.0, 1.0])[1]) / 2.0
        };
        let shares = (1..=100).map(|share| f64::from(share) / 100.0);
        assert!(
            (shares.map(|share| half_trace(share * TRIPLE_JUMP_LIMIT)))
                .all(|half| half.abs() < 1.0)
        );
        assert!(half_trace(1.001 * TRIPLE_JUMP_LIMIT).abs() > 1.0);
    }
}
