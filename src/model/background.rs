//! The space-time that the fields live in: the time and the scale factor a at each step, and the
//! weights that they give a solve. Nothing else computes with H.

use serde::{Deserialize, Serialize};

/// Beyond this value of 3|ln a| the weights a^{±3} leave the normal range of f64.
const MAX_WEIGHT_EXPONENT: f64 = 700.0;

/// A step with its time and scale factor, from which a background can count.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub step: u64,
    pub t: f64,
    pub scale_factor: f64,
}

impl Origin {
    /// Where a run from initial data begins.
    pub const START: Self = Self {
        step: 0,
        t: 0.0,
        scale_factor: 1.0,
    };
}

/// De Sitter space in cosmic time: a = a₀·e^{H(t − t₀)}, with a₀ and t₀ from the origin.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Background {
    hubble: f64,
    origin: Origin,
    /// The step at which the run joins it. A branch that keeps its parent's origin joins later.
    first_step: u64,
}

/// The time from `from` to `to`, which are fractions of the step after `step`.
#[derive(Debug, Clone, Copy)]
pub struct Interval {
    pub step: u64,
    pub dt: f64,
    pub from: f64,
    pub to: f64,
}

impl Interval {
    /// Its length, negative in the middle of a fourth-order step.
    fn span(self) -> f64 {
        (self.to - self.from) * self.dt
    }
}

/// One implicit solve. With the weights w(r) = span·(a′^r + a^r)/4, its unknown is the midpoint
/// v = (φ′ + φ)/2:
///
/// ```text
/// v  = φ + drift·ψ + f(v)        f(v) = gradient·L v − potential·(m² v + λ N(2v − φ, φ))
/// ψ′ = ψ + (2/drift)·f(v)        φ′ = φ + drift·(ψ + ψ′)
/// ```
///
/// The products of weights stay near Δt²/4 however far the box has expanded.
#[derive(Debug, Clone, Copy)]
pub struct Substep {
    /// The time at its start.
    pub t: f64,
    /// ln(a′/a)
    pub e_folds: f64,
    /// Those of the substep before it; 0 at the start of the run.
    pub e_folds_before: f64,
    /// The scale factor at its start.
    pub expansion: f64,
    /// w(−3)
    pub drift: f64,
    /// w(−3)·w(1)
    pub gradient: f64,
    /// w(−3)·w(3)
    pub potential: f64,
}

impl Background {
    pub fn de_sitter(hubble: f64) -> Self {
        Self {
            hubble,
            origin: Origin::START,
            first_step: 0,
        }
    }

    /// The same law of expansion counted from `origin`, for a run that starts at `first_step`.
    pub fn joined(self, origin: Origin, first_step: u64) -> Self {
        Self {
            origin,
            first_step,
            ..self
        }
    }

    pub fn origin(&self) -> Origin {
        self.origin
    }

    pub fn first_step(&self) -> u64 {
        self.first_step
    }

    /// Whether both expand alike from equal origins.
    pub fn has_law_of(&self, other: &Self) -> bool {
        self.joined(other.origin, other.first_step) == *other
    }

    /// H at the origin, which is what `--hubble` sets.
    pub fn initial_hubble(&self) -> f64 {
        self.hubble
    }

    /// Whether the scale factor never changes.
    pub fn is_static(&self) -> bool {
        self.hubble == 0.0
    }

    pub fn contracts(&self) -> bool {
        self.hubble < 0.0
    }

    /// The time a `fraction` of a step of `dt` after `step`.
    pub fn time(&self, step: u64, fraction: f64, dt: f64) -> f64 {
        let steps = step as f64 - self.origin.step as f64;
        self.origin.t + (steps + fraction) * dt
    }

    /// a^`power` at the time `t`.
    pub fn scale_factor_to(&self, power: i32, t: f64) -> f64 {
        let growth = (f64::from(power) * self.hubble * (t - self.origin.t)).exp();
        self.origin.scale_factor.powi(power) * growth
    }

    pub fn scale_factor(&self, t: f64) -> f64 {
        self.scale_factor_to(1, t)
    }

    /// ln(a′/a) over `interval`.
    pub fn e_folds(&self, interval: Interval) -> f64 {
        self.hubble * interval.span()
    }

    /// The solve over `interval`.
    pub fn substep(&self, interval: Interval, e_folds_before: f64) -> Substep {
        let Interval { step, dt, from, to } = interval;
        let times = [from, to].map(|fraction| self.time(step, fraction, dt));
        let [start, end] = times.map(|t| self.scale_factor(t));
        let [start_cubed, end_cubed] = [start, end].map(|expansion| expansion.powi(3));
        let weight = |start: f64, end: f64| interval.span() * (start + end) / 4.0;
        let drift = weight(start_cubed.recip(), end_cubed.recip());
        Substep {
            t: times[0],
            e_folds: self.e_folds(interval),
            e_folds_before,
            expansion: start,
            drift,
            gradient: drift * weight(start, end),
            potential: drift * weight(start_cubed, end_cubed),
        }
    }

    /// The last step of `dt` at which the weights are within the range of f64.
    pub fn last_step_in_range(&self, dt: f64) -> u64 {
        let spent = self.origin.scale_factor.ln() * self.hubble.signum();
        let steps = (MAX_WEIGHT_EXPONENT / 3.0 - spent) / self.hubble.abs() / dt;
        let steps = if self.is_static() { f64::MAX } else { steps };
        self.origin.step.saturating_add(steps as u64)
    }
}
