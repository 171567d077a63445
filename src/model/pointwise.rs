//! What the pointwise stepper adds to the model: a fifth part of the energy.
//!
//! Its step conserves w(−3)K + w(1)(G(φ) − w(−3)²G(ψ)) + w(3)V. The terms in ψ are positive
//! together only while the square of the Courant number, w(−3)·w(1)·λ_max(−L), is below 1.

use super::{Problem, Stepper};

/// The power of a in the step correction, −(h²/4)·a^{2α−5}·G(ψ).
pub fn correction_rate(clock: f64) -> f64 {
    2.0 * clock - 5.0
}

impl Problem {
    pub fn is_pointwise(&self) -> bool {
        self.stepper == Stepper::Pointwise
    }

    /// The step correction of a state whose a⁻³G(ψ) is `momentum_gradient`.
    pub fn step_correction(&self, scale_factor: f64, momentum_gradient: f64) -> f64 {
        match self.stepper {
            Stepper::Implicit | Stepper::Explicit => 0.0,
            Stepper::Pointwise => 0.0 - self.gradient_weight(scale_factor) * momentum_gradient,
        }
    }
}
