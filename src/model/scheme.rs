//! The discrete problem and the coefficients of each implicit solve.

use super::{Equation, Lattice, Stencil};

/// Beyond this value of 3|H|t the weights e^{±3Ht} leave the normal range of f64.
pub const MAX_EXPANSION_EXPONENT: f64 = 700.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Second,
    Fourth,
}

/// Everything that decides the numbers, given the initial fields.
#[derive(Debug, Clone, PartialEq)]
pub struct Problem {
    pub lattice: Lattice,
    pub equation: Equation,
    pub dt: f64,
    pub time_order: Order,
    pub space_order: Order,
    /// The residual allowed, relative to the field. `None` is the precision's rounding floor.
    pub tolerance: Option<f64>,
    /// The most sweeps that one implicit solve may take.
    pub max_iterations: u32,
}

/// One implicit solve. With a = w(−3), its unknown is the midpoint v = (φ′ + φ)/2:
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
    /// Its length, negative in the middle of a fourth-order step.
    pub span: f64,
    /// The length of the substep before it; 0 at the start of the run.
    pub span_before: f64,
    /// e^{Ht} at its start.
    pub expansion: f64,
    /// w(−3)
    pub drift: f64,
    /// w(−3)·w(1)
    pub gradient: f64,
    /// w(−3)·w(3)
    pub potential: f64,
}

/// The outer weight of the triple jump, 1/(2 − 2^{1/3}).
const JUMP: f64 = 1.351_207_191_959_657_5;

impl Problem {
    pub fn stencil(&self) -> Stencil {
        Stencil::new(self.equation.form, self.space_order)
    }

    pub fn time(&self, step: u64) -> f64 {
        step as f64 * self.dt
    }

    /// e^{Ht} after `step` steps.
    pub fn expansion(&self, step: u64) -> f64 {
        self.expansion_at(self.time(step))
    }

    fn expansion_at(&self, t: f64) -> f64 {
        if self.expands() {
            (self.equation.hubble * t).exp()
        } else {
            1.0
        }
    }

    /// Whether the ledger needs the energies at the start of every substep.
    pub fn expands(&self) -> bool {
        self.equation.hubble != 0.0
    }

    /// Where the substeps begin and end, as fractions of a step.
    fn nodes(&self) -> &'static [f64] {
        match self.time_order {
            Order::Second => &[0.0, 1.0],
            Order::Fourth => &[0.0, JUMP, 1.0 - JUMP, 1.0],
        }
    }

    pub fn substeps_per_step(&self) -> usize {
        self.nodes().len() - 1
    }

    fn span(&self, index: usize) -> f64 {
        (self.nodes()[index + 1] - self.nodes()[index]) * self.dt
    }

    /// The length of the substep that ends at `step`; 0 at the start of the run.
    pub fn span_before(&self, step: u64) -> f64 {
        if step == 0 {
            0.0
        } else {
            self.span(self.substeps_per_step() - 1)
        }
    }

    /// The solves that lead from `step` to `step + 1`.
    pub fn substeps(&self, step: u64) -> impl Iterator<Item = Substep> + '_ {
        (0..self.substeps_per_step()).map(move |index| {
            let times = [index, index + 1].map(|node| (step as f64 + self.nodes()[node]) * self.dt);
            let [start, end] = times.map(|t| self.expansion_at(t));
            let [start_cubed, end_cubed] = [start, end].map(|expansion| expansion.powi(3));
            let span = self.span(index);
            let weight = |start: f64, end: f64| span * (start + end) / 4.0;
            let drift = weight(start_cubed.recip(), end_cubed.recip());
            Substep {
                t: times[0],
                span,
                span_before: if index == 0 {
                    self.span_before(step)
                } else {
                    self.span(index - 1)
                },
                expansion: start,
                drift,
                gradient: drift * weight(start, end),
                potential: drift * weight(start_cubed, end_cubed),
            }
        })
    }

    /// An upper bound on the eigenvalues of −L.
    pub fn laplacian_bound(&self) -> f64 {
        let inverse_squares = self
            .lattice
            .active_axes()
            .map(|axis| self.lattice.spacing(axis).powi(-2));
        self.stencil().largest_eigenvalue() * inverse_squares.sum::<f64>()
    }
}
