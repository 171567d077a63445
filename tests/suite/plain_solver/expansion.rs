//! The scale factor: a function of time, or stepped with its momentum q.

use super::{Expansion, PlainSolver};

/// (bʳ − aʳ)/(b − a)
fn quotient(r: i32, a: f64, b: f64) -> f64 {
    let sum: f64 = (0..r.abs())
        .map(|k| a.powi(k) * b.powi(r.abs() - 1 - k))
        .sum();
    if r > 0 { sum } else { -sum * (a * b).powi(r) }
}

impl PlainSolver {
    pub(super) fn solve_the_constraint(&mut self) {
        if let Expansion::Friedmann(mass) = self.setup.expansion {
            self.q = -6.0 * mass * mass * self.coupled_hubble(mass);
        }
    }

    pub fn hubble(&self) -> f64 {
        let a = self.scale_factor;
        match self.setup.expansion {
            Expansion::DeSitter => self.setup.hubble,
            Expansion::PowerLaw(w) => self.setup.hubble * a.powf(-1.5 * (1.0 + w)),
            Expansion::Friedmann(mass) => -self.q / (6.0 * (mass * a).powi(2)),
        }
    }

    /// The substep of this `span` that ends at the time `end`.
    pub(super) fn substep(&mut self, end: f64, span: f64) {
        if let Expansion::Friedmann(mass) = self.setup.expansion {
            self.expand(mass, span / 2.0);
            self.solve(span, [self.scale_factor; 2]);
            return self.expand(mass, span / 2.0);
        }
        let new_a = self.prescribed(end);
        self.solve(span, [self.scale_factor, new_a]);
        self.scale_factor = new_a;
    }

    pub(super) fn equation_of_state(&self) -> f64 {
        match self.setup.expansion {
            Expansion::PowerLaw(w) => w,
            _ => -1.0,
        }
    }

    /// The scale factor at the time `t`.
    pub(super) fn prescribed(&self, t: f64) -> f64 {
        let (s, e_folds) = (
            1.5 * (1.0 + self.equation_of_state()) - self.setup.clock,
            self.setup.hubble * t,
        );
        if s == 0.0 {
            e_folds.exp()
        } else {
            (1.0 + s * e_folds).powf(1.0 / s)
        }
    }

    /// Moves a and q with the fields held.
    fn expand(&mut self, mass: f64, span: f64) {
        let ([kinetic, gradient, potential, correction], inertia) =
            (self.means(), 24.0 * mass * mass);
        let (a, q) = (self.scale_factor, self.q);
        let (mut new_a, mut new_q) = (a, q);
        for _ in 0..50 {
            let span = span * ((a + new_a) / 2.0).powf(self.setup.clock);
            let slope = |r| quotient(r, a, new_a);
            let (rate, growth) = (2.0 * self.setup.clock - 5.0, (new_a - a) / a);
            let correction_slope = match growth {
                0.0 => rate * a.powf(rate - 1.0),
                _ => a.powf(rate - 1.0) * (rate * growth.ln_1p()).exp_m1() / growth,
            };
            new_q = q - span
                * (-(q * q + new_q * new_q) * slope(-1) / inertia
                    + kinetic * slope(-3)
                    + gradient
                    + potential * slope(3)
                    + correction * correction_slope);
            new_a = a - span * (q + new_q) * (1.0 / a + 1.0 / new_a) / inertia;
        }
        (self.scale_factor, self.q) = (new_a, new_q);
    }
}
