//! What the pointwise stepper adds to the model: a fifth part of the energy, and a limit on Δt.
//!
//! Its step conserves w(−3)K + w(1)(G(φ) − w(−3)²G(ψ)) + w(3)V. The terms in ψ are positive
//! together only while the square of the Courant number, w(−3)·w(1)·λ_max(−L), is below 1.

use super::background::lapse;
use super::{Problem, Stepper, Substep};

/// Keeps rounding from admitting a step that is just at the limit.
const STABLE_BELOW: f64 = 1.0 - 1e-9;

/// The power of a in the step correction, −(h²/4)·a^{2α−5}·G(ψ).
pub fn correction_rate(clock: f64) -> f64 {
    2.0 * clock - 5.0
}

impl Problem {
    pub fn is_pointwise(&self) -> bool {
        self.stepper == Stepper::Pointwise
    }

    /// w(−3)·w(1) in a box that keeps this scale factor.
    fn gradient_weight(&self, scale_factor: f64) -> f64 {
        (self.dt / 2.0 * lapse(scale_factor, self.background.clock) / scale_factor).powi(2)
    }

    /// The step correction of a state whose a⁻³G(ψ) is `momentum_gradient`.
    pub fn step_correction(&self, scale_factor: f64, momentum_gradient: f64) -> f64 {
        match self.stepper {
            Stepper::Implicit => 0.0,
            Stepper::Pointwise => 0.0 - self.gradient_weight(scale_factor) * momentum_gradient,
        }
    }

    /// Δt over the longest that the pointwise stepper can take at this scale factor.
    pub fn courant_number(&self, scale_factor: f64) -> f64 {
        (self.gradient_weight(scale_factor) * self.laplacian_bound()).sqrt()
    }

    pub fn is_stable_at(&self, scale_factor: f64) -> bool {
        !self.is_pointwise() || self.courant_number(scale_factor).powi(2) < STABLE_BELOW
    }

    fn is_stable_in(&self, substep: &Substep) -> bool {
        substep.gradient * self.laplacian_bound() < STABLE_BELOW
    }

    /// How far from `step` toward `end` a prescribed expansion lets the steps stay stable. The
    /// Courant number moves one way, as the scale factor does.
    pub fn last_stable_step(&self, step: u64, end: u64) -> u64 {
        let is_stable = |step| self.substeps(step).all(|one| self.is_stable_in(&one));
        if !self.is_pointwise() || self.background.friedmann().is_some() || step >= end {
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
