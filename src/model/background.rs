//! The space-time that the fields live in: the time and the scale factor a at each step, and the
//! weights that they give a solve. Nothing else computes with H.
//!
//! Time is that of a clock τ with dt = a^α dτ. A prescribed expansion is a function of τ, and is
//! all here. [`Friedmann`] steps one that the fields drive.

use serde::{Deserialize, Serialize};

use super::expansion_state::ExpansionState;
use super::potential::Op;

/// Beyond this logarithm a weight or an energy is about to leave the normal range of f64.
const MAX_EXPONENT: f64 = 700.0;

/// A step with its times and scale factor, from which a background can count.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Origin {
    pub step: u64,
    pub t: f64,
    pub scale_factor: f64,
    pub cosmic_time: f64,
}

impl Origin {
    /// Where a run from initial data begins.
    pub const START: Self = Self {
        step: 0,
        t: 0.0,
        scale_factor: 1.0,
        cosmic_time: 0.0,
    };
}

/// A step with its time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Moment {
    pub step: u64,
    pub t: f64,
}

/// Equal steps between two moments. An automatic step changes from one stretch to the next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stretch {
    pub first: Moment,
    pub last: Moment,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Expansion {
    DeSitter,
    /// Of a fluid with the pressure w·ρ.
    PowerLaw {
        w: f64,
    },
    /// Driven by the fields.
    Friedmann {
        planck_mass: f64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Background {
    pub expansion: Expansion,
    /// α: 0 for cosmic time, and 1 for conformal time.
    pub clock: f64,
    /// H at the origin, if it is prescribed.
    hubble: f64,
    origin: Origin,
    /// The step at which the run joins it. A branch that keeps its parent's origin joins later.
    first_step: u64,
    /// What the times of steps count from, if not from the origin.
    pub(super) stretch: Option<Stretch>,
}

/// The law of an expansion that the fields drive.
#[derive(Debug, Clone, Copy)]
pub struct Friedmann {
    pub planck_mass: f64,
    pub clock: f64,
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
    pub fn span(self) -> f64 {
        (self.to - self.from) * self.dt
    }
}

/// One implicit solve. With the weights w(r) = span·(a′^{r+α} + a^{r+α})/4, its unknown is the
/// midpoint v = (φ′ + φ)/2:
///
/// ```text
/// v  = φ + drift·ψ + f(v)        f(v) = gradient·L v − potential·D(φ, 2v − φ)
/// ψ′ = ψ + (2/drift)·f(v)        φ′ = φ + drift·(ψ + ψ′)
/// ```
///
/// The pointwise stepper has L(φ + drift·ψ) in place of L v.
///
/// The products of weights stay near (a^α·span)²/4 however far the box has expanded. Where the
/// fields drive the expansion, a and a′ in the weights are both the scale factor halfway.
#[derive(Debug, Clone, Copy)]
pub struct Substep {
    /// The time at its start.
    pub t: f64,
    /// The state that it starts from.
    pub passage: Passage,
    /// w(−3)
    pub drift: f64,
    /// w(−3)·w(1)
    pub gradient: f64,
    /// w(−3)·w(3)
    pub potential: f64,
    /// The time at which V is taken.
    pub potential_at: f64,
    /// Whether ψ is then damped. That happens only in a *pause*, whose weights are all 0.
    pub is_damped: bool,
}

/// How a state lies between the solves before and after it, which decides the expansion's work.
#[derive(Debug, Clone, Copy)]
pub struct Passage {
    pub scale_factor: f64,
    /// The e-folds to it from the earliest scale factor in the weights before it, and from it to
    /// the latest in the weights after it. They are 0 at the ends of a run.
    pub e_folds_before: f64,
    pub e_folds_after: f64,
    /// The share of that other scale factor in those weights: ½ or 1.
    pub share: f64,
    /// The energy that is balanced is this power of a times the `energy`.
    pub power: f64,
    pub clock: f64,
    /// In a changing equation, 1 as a solve takes the state over and −1 as it gives it back; else 0.
    pub handover: f64,
}

impl Passage {
    /// By what share the step correction's weight w(1)·w(−3)², in a solve that reaches `e_folds`
    /// away, exceeds that of this state.
    pub fn correction_excess(&self, e_folds: f64) -> f64 {
        let log = |rate: f64| (self.share * ((rate + self.power) * e_folds).exp_m1()).ln_1p();
        (log(1.0) + 2.0 * log(-3.0) + 2.0 * (self.clock - self.power) * e_folds).exp_m1()
    }
}

impl Substep {
    /// `ends` are the a and a′ of the weights.
    pub(super) fn new(t: f64, span: f64, clock: f64, ends: [f64; 2], passage: Passage) -> Self {
        let [start_lapse, end_lapse] = ends.map(|scale_factor| lapse(scale_factor, clock));
        let weight = |[start, end]: [f64; 2]| span * (start * start_lapse + end * end_lapse) / 4.0;
        let cubes = ends.map(|scale_factor| scale_factor.powi(3));
        let drift = weight(cubes.map(f64::recip));
        Self {
            t,
            passage,
            drift,
            gradient: drift * weight(ends),
            potential: drift * weight(cubes),
            potential_at: t,
            is_damped: false,
        }
    }

    pub fn is_a_pause(&self) -> bool {
        self.drift == 0.0
    }
}

/// dt/dτ = a^α
pub fn lapse(scale_factor: f64, clock: f64) -> f64 {
    match clock {
        0.0 => 1.0,
        1.0 => scale_factor,
        _ => scale_factor.powf(clock),
    }
}

impl Background {
    pub fn new(expansion: Expansion, hubble: f64, clock: f64) -> Self {
        Self {
            expansion,
            clock,
            hubble,
            origin: Origin::START,
            first_step: 0,
            stretch: None,
        }
    }

    /// In cosmic time.
    pub fn de_sitter(hubble: f64) -> Self {
        Self::new(Expansion::DeSitter, hubble, 0.0)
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

    /// Set if the fields drive the expansion. Nothing below that takes a time then applies.
    pub fn friedmann(&self) -> Option<Friedmann> {
        match self.expansion {
            Expansion::Friedmann { planck_mass } => Some(Friedmann {
                planck_mass,
                clock: self.clock,
            }),
            _ => None,
        }
    }

    /// H at the origin, which is what `--hubble` sets.
    pub fn initial_hubble(&self) -> f64 {
        self.hubble
    }

    /// Whether it is de Sitter space in cosmic time, as in the paper.
    pub fn is_the_papers(&self) -> bool {
        self.expansion == Expansion::DeSitter && self.clock == 0.0
    }

    /// Whether a = e^{Ht}, as it need not be in a branch of another expansion.
    pub fn is_exponential_from_zero(&self) -> bool {
        let (found, expected) = (self.origin.scale_factor.ln(), self.hubble * self.origin.t);
        self.is_the_papers() && (found - expected).abs() <= 1e-14 * (1.0 + expected.abs())
    }

    /// Whether the scale factor never changes.
    pub fn is_static(&self) -> bool {
        self.hubble == 0.0 && self.friedmann().is_none()
    }

    /// The time a `fraction` of a step of `dt` after `step`.
    pub fn time(&self, step: u64, fraction: f64, dt: f64) -> f64 {
        let (from, t) = match self.stretch {
            Some(Stretch { last, .. }) if step >= last.step => (last.step, last.t),
            Some(Stretch { first, .. }) => (first.step, first.t),
            None => (self.origin.step, self.origin.t),
        };
        t + (step as f64 - from as f64 + fraction) * dt
    }

    /// −d ln H/d ln a
    pub fn slowing(&self) -> f64 {
        match self.expansion {
            Expansion::DeSitter => 0.0,
            Expansion::PowerLaw { w } => 1.5 * (1.0 + w),
            Expansion::Friedmann { .. } => panic!("this expansion is not a function of time"),
        }
    }

    /// The s and the rate of a = a₀(1 + s·rate·(τ − τ₀))^{1/s}.
    fn law(&self) -> (f64, f64) {
        let rate = self.hubble * lapse(self.origin.scale_factor, self.clock);
        (self.slowing() - self.clock, rate)
    }

    /// ln(a/a₀) over the rate. In de Sitter space and cosmic time it is the time since the origin.
    fn exposure(&self, t: f64) -> f64 {
        let ((s, rate), elapsed) = (self.law(), t - self.origin.t);
        elapsed * Op::Logrel.of([s * rate * elapsed, 0.0, 0.0])
    }

    /// a^`power` at the time `t`.
    pub fn scale_factor_to(&self, power: i32, t: f64) -> f64 {
        let growth = (f64::from(power) * self.law().1 * self.exposure(t)).exp();
        self.origin.scale_factor.powi(power) * growth
    }

    pub fn scale_factor(&self, t: f64) -> f64 {
        self.scale_factor_to(1, t)
    }

    pub fn scale_factor_and_hubble(&self, t: f64) -> (f64, f64) {
        if self.is_static() {
            return (self.origin.scale_factor, 0.0);
        }
        let e_folds = self.law().1 * self.exposure(t);
        (
            self.origin.scale_factor * e_folds.exp(),
            self.hubble * (-self.slowing() * e_folds).exp(),
        )
    }

    /// The universe at the time `t`.
    pub fn expansion_state(&self, t: f64) -> ExpansionState {
        let (origin, exposure) = (self.origin, self.exposure(t));
        let slowed = self.slowing() * self.law().1 * exposure;
        let cosmic_time = if self.clock == 0.0 {
            t
        } else {
            let stretch =
                lapse(origin.scale_factor, self.clock) * Op::Exprel.of([slowed, 0.0, 0.0]);
            origin.cosmic_time + stretch * exposure
        };
        ExpansionState::new(
            self.scale_factor(t),
            self.hubble * (-slowed).exp(),
            cosmic_time,
        )
    }

    /// ln(a′/a) over `interval`.
    pub fn e_folds(&self, interval: Interval) -> f64 {
        match self.law() {
            (0.0, rate) => rate * interval.span(),
            // As the weights have them, so that the rounding of a time does no work.
            (_, rate) => {
                let [start, end] = self.times(interval).map(|t| rate * self.exposure(t));
                end - start
            }
        }
    }

    fn times(&self, Interval { step, dt, from, to }: Interval) -> [f64; 2] {
        [from, to].map(|fraction| self.time(step, fraction, dt))
    }

    /// The passage of a state that has the scale factor and the e-folds on either side.
    pub fn passage(&self, scale_factor: f64, [e_folds_before, e_folds_after]: [f64; 2]) -> Passage {
        // With a fixed in a solve, the clock is a common factor of its weights.
        let (share, power) = match self.friedmann() {
            Some(_) => (1.0, 0.0),
            None => (0.5, self.clock),
        };
        Passage {
            scale_factor,
            e_folds_before,
            e_folds_after,
            share,
            power,
            clock: self.clock,
            handover: 0.0,
        }
    }

    /// The solve over `interval`.
    pub fn substep(&self, interval: Interval, e_folds_before: f64) -> Substep {
        let times = self.times(interval);
        let ends = times.map(|t| self.scale_factor(t));
        let passage = self.passage(ends[0], [e_folds_before, self.e_folds(interval)]);
        Substep::new(times[0], interval.span(), self.clock, ends, passage)
    }

    /// The time at which a becomes infinite or zero, if it does.
    pub fn end_of_time(&self) -> Option<f64> {
        let (s, rate) = self.law();
        (s * rate < 0.0).then(|| self.origin.t - (s * rate).recip())
    }

    /// The last step of `dt` at which the weights are within the range of f64. It comes before the
    /// end of time.
    pub fn last_step_in_range(&self, dt: f64) -> u64 {
        if self.hubble == 0.0 {
            return u64::MAX;
        }
        self.origin
            .step
            .saturating_add(self.steps_for(self.e_folds_left(), dt))
    }

    /// How many e-folds the weights can still take from the origin.
    fn e_folds_left(&self) -> f64 {
        let spent = self.origin.scale_factor.ln() * self.hubble.signum();
        MAX_EXPONENT / (3.0 + 2.0 * self.clock.abs()) - spent
    }

    /// The whole steps of `dt` in which a changes by at most `e_folds` from the origin.
    fn steps_for(&self, e_folds: f64, dt: f64) -> u64 {
        let (s, rate) = self.law();
        let stretch = Op::Exprel.of([s * e_folds * rate.signum(), 0.0, 0.0]);
        // A step that rounding alone parts from the end of time is at that end.
        let margin = if s * rate < 0.0 { 1.0 - 1e-12 } else { 1.0 };
        (e_folds * stretch * margin / rate.abs() / dt) as u64
    }

    /// Steps of `dt` that an expanding universe which the fields drive is sure to take from `expansion_state`
    /// before a weight, or the energy in this `volume`, leaves the range of f64. H only falls, so it
    /// cannot outgrow de Sitter space.
    pub fn steps_in_range(&self, expansion_state: &ExpansionState, volume: f64, dt: f64) -> u64 {
        let Some(Friedmann { planck_mass, .. }) = self.friedmann() else {
            return u64::MAX;
        };
        let origin = Origin {
            scale_factor: expansion_state.scale_factor.value(),
            ..Origin::START
        };
        let hubble = expansion_state.hubble.value();
        let bound = Self::new(Expansion::DeSitter, hubble, self.clock).joined(origin, 0);
        let energy = 3.0 * (planck_mass * hubble).powi(2) * volume * origin.scale_factor.powi(3);
        let e_folds = bound.e_folds_left().min((MAX_EXPONENT - energy.ln()) / 3.0);
        match e_folds > 1.0 {
            _ if hubble <= 0.0 => u64::MAX,
            true => bound.steps_for(e_folds, dt).max(1),
            false => 0,
        }
    }
}
