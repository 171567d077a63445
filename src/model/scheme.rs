//! The discrete problem and the implicit solves that make up each step.

use super::background::Interval;
use super::{Background, Equation, Lattice, Stencil, Substep};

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
    pub background: Background,
    pub dt: f64,
    pub time_order: Order,
    pub space_order: Order,
    /// The residual allowed, relative to the field. `None` is the precision's rounding floor.
    pub tolerance: Option<f64>,
    /// The most sweeps that one implicit solve may take.
    pub max_iterations: u32,
}

/// The outer weight of the triple jump, 1/(2 − 2^{1/3}).
const JUMP: f64 = 1.351_207_191_959_657_5;

impl Problem {
    pub fn stencil(&self) -> Stencil {
        Stencil::new(self.equation.form, self.space_order)
    }

    pub fn time(&self, step: u64) -> f64 {
        self.background.time(step, 0.0, self.dt)
    }

    /// The scale factor at `step`.
    pub fn expansion(&self, step: u64) -> f64 {
        self.background.scale_factor(self.time(step))
    }

    /// Whether the ledger needs the energies at the start of every substep.
    pub fn expands(&self) -> bool {
        !self.background.is_static()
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

    fn interval(&self, step: u64, index: usize) -> Interval {
        Interval {
            step,
            dt: self.dt,
            from: self.nodes()[index],
            to: self.nodes()[index + 1],
        }
    }

    /// The e-folds of the substep that ends at `step`; 0 at the start of the run.
    pub fn e_folds_before(&self, step: u64) -> f64 {
        step.checked_sub(1).map_or(0.0, |step| {
            let last = self.interval(step, self.substeps_per_step() - 1);
            self.background.e_folds(last)
        })
    }

    /// The solves that lead from `step` to `step + 1`.
    pub fn substeps(&self, step: u64) -> impl Iterator<Item = Substep> + '_ {
        let mut before = self.e_folds_before(step);
        (0..self.substeps_per_step()).map(move |index| {
            let substep = self.background.substep(self.interval(step, index), before);
            before = substep.e_folds;
            substep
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
