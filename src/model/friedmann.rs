//! The expansion that the fields drive.
//!
//! With the reduced Planck mass M and q = −6M²a²H, Friedmann's constraint 3M²H² = ρ reads C = 0 for
//!
//! ```text
//! C = −q²/(12M²a) + K/a³ + aG + a³V
//! ```
//!
//! which is also the Hamiltonian of the whole system. The pointwise stepper adds its correction. A
//! substep moves a and q for half its span at fixed K, G and V, then the fields at fixed a, then a and
//! q again. Each of the three is a discrete gradient of C, and so conserves it.

use super::background::{Friedmann, Interval, lapse};
use super::pointwise::correction_rate;
use super::potential::Op;
use super::sum::Sum;
use super::{Energies, ExpansionState, Measurement, Problem, Substep};

/// A collapse is followed until half a substep would shrink the box by about this share.
pub const FASTEST_COLLAPSE: f64 = 0.125;

/// The iteration for a half gains a factor of about H times its span each time.
pub const MAX_ITERATIONS: u32 = 200;

impl Friedmann {
    /// The H² that the constraint gives an `energy` at `expansion_state`. It is negative if that is.
    pub fn hubble_squared(
        &self,
        problem: &Problem,
        expansion_state: &ExpansionState,
        energy: f64,
    ) -> f64 {
        let growth = expansion_state.scale_factor.value().powi(3);
        energy / growth / (3.0 * self.planck_mass.powi(2) * problem.lattice.volume())
    }

    /// (3M²H² − ρ) over the sum of the magnitudes of ρ's parts, or 0 in an empty universe.
    pub fn error(
        &self,
        problem: &Problem,
        expansion_state: &ExpansionState,
        measured: &Measurement,
    ) -> f64 {
        let parts = || {
            let energies = measured
                .energies
                .all_parts()
                .chain([measured.coupling_energy]);
            energies.map(|energy| self.hubble_squared(problem, expansion_state, energy))
        };
        let excess = expansion_state.hubble.value().powi(2) - Sum::of(parts());
        let size: f64 = parts().map(f64::abs).sum();
        if excess == 0.0 { 0.0 } else { excess / size }
    }

    /// Takes `expansion_state`, at which the fields have `energies`, to the middle of `interval`, and gives
    /// the fields' solve there. `None` if a step cannot follow the universe any more.
    pub fn open(
        &self,
        problem: &Problem,
        interval: Interval,
        expansion_state: &mut ExpansionState,
        energies: &Energies,
    ) -> Option<Substep> {
        let start = *expansion_state;
        self.half(problem, interval, expansion_state, energies)?;
        let halfway = expansion_state.scale_factor.value();
        let e_folds = expansion_state.e_folds_before;
        (problem.is_stable_at(halfway))
            .then(|| self.solve(problem, interval, &start, halfway, e_folds))
    }

    /// The fields' solve in `interval`, whose first half took `start` by `e_folds` to `halfway`.
    pub fn solve(
        &self,
        problem: &Problem,
        interval: Interval,
        start: &ExpansionState,
        halfway: f64,
        e_folds: f64,
    ) -> Substep {
        let (background, e_folds) = (&problem.background, [start.e_folds_before, e_folds]);
        let passage = background.passage(start.scale_factor.value(), e_folds);
        let t = background.time(interval.step, interval.from, interval.dt);
        Substep::new(t, interval.span(), self.clock, [halfway; 2], passage)
    }

    /// The cosmic time in half of `interval`, in which `scale_factor` gains the share `growth`.
    pub fn cosmic_half_span(&self, interval: Interval, scale_factor: f64, growth: f64) -> f64 {
        let first_span = interval.span() / 2.0 * lapse(scale_factor, self.clock);
        first_span * lapse(1.0 + growth / 2.0, self.clock)
    }

    /// Takes `expansion_state` through half of `interval`, with the fields held. `energies` are theirs at
    /// `expansion_state`. `None` leaves it as it was.
    ///
    /// The unknowns are relative, so nothing leaves the range of f64 before a³ does: x = a′/a − 1,
    /// and the rise of u = −q/(6M²a²), which starts as H.
    pub fn half(
        &self,
        problem: &Problem,
        interval: Interval,
        expansion_state: &mut ExpansionState,
        energies: &Energies,
    ) -> Option<()> {
        let [kinetic, gradient, mass, potential, correction] =
            (energies.parts()).map(|energy| self.hubble_squared(problem, expansion_state, energy));
        let (scale_factor, hubble) = (
            expansion_state.scale_factor.value(),
            expansion_state.hubble.value(),
        );
        let first_span = self.cosmic_half_span(interval, scale_factor, 0.0);
        if hubble * first_span.abs() < -FASTEST_COLLAPSE {
            return None;
        }
        let (mut x, mut rise, mut last_change) = (hubble * first_span, 0.0, f64::INFINITY);
        for _ in 0..MAX_ITERATIONS {
            let span = first_span * lapse(1.0 + x / 2.0, self.clock);
            let (shrink, cubes) = ((1.0 + x).recip(), 3.0 + x * (3.0 + x));
            let mut pull = (mass + potential - kinetic * shrink.powi(3)) * cubes + gradient;
            if correction != 0.0 {
                let slope = correction_rate(self.clock) * Op::Logrel.of([x, 0.0, 0.0]);
                pull += correction * slope * Op::Exprel.of([slope * x, 0.0, 0.0]);
            }
            let inertia = (hubble.powi(2) + (hubble + rise).powi(2)) * shrink;
            let next_rise = span * (inertia / 4.0 + pull / 2.0);
            let next_x = span * (2.0 * hubble + next_rise) * (1.0 + shrink) / 4.0;
            let change = (next_x - x).abs() + ((next_rise - rise) * span).abs();
            let size = next_x.abs() + (next_rise * span).abs();
            (x, rise) = (next_x, next_rise);
            if !size.is_finite() || x <= -1.0 {
                return None;
            }
            // It has converged when only rounding is left to change it.
            if change == 0.0 || (change >= last_change && change <= 16.0 * f64::EPSILON * size) {
                expansion_state.scale_factor.add(scale_factor * x);
                expansion_state
                    .hubble
                    .add((rise - hubble * x * (2.0 + x)) / (1.0 + x).powi(2));
                expansion_state.cosmic_time.add(span);
                expansion_state.e_folds_before = x.ln_1p();
                return Some(());
            }
            last_change = change;
        }
        None
    }
}
