//! The k² that the lattice's Laplacian gives each mode.

use std::f64::consts::TAU;

use crate::model::{Lattice, Stencil};

/// Below this a stencil's eigenvalue is the rounding of 0, as that of form 1 is for the zigzag.
const ROUNDING: f64 = 1e-28;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Symbol {
    /// Each axis's share of −L, for so many whole waves across the box.
    shares: [Vec<f64>; 3],
}

impl Symbol {
    pub fn new(lattice: &Lattice, stencil: Stencil) -> Self {
        let along = |axis: usize| {
            let count = lattice.sites[axis];
            let share = |waves: usize| match stencil.eigenvalue(TAU * waves as f64 / count as f64) {
                ..ROUNDING => 0.0,
                eigenvalue => eigenvalue / lattice.spacing(axis).powi(2),
            };
            (0..=count / 2).map(share).collect()
        };
        Self {
            shares: [0, 1, 2].map(along),
        }
    }

    /// The k² of the continuum instead.
    pub fn continuum(lattice: &Lattice) -> Self {
        let along = |axis: usize| {
            let share = |waves: usize| (TAU * waves as f64 / lattice.lengths[axis]).powi(2);
            (0..=lattice.sites[axis] / 2).map(share).collect()
        };
        Self {
            shares: [0, 1, 2].map(along),
        }
    }

    /// For the mode with so many whole waves along each axis.
    #[inline]
    pub fn of(&self, waves: [usize; 3]) -> f64 {
        self.shares[0][waves[0]] + (self.shares[1][waves[1]] + self.shares[2][waves[2]])
    }

    /// The least above 0.
    pub fn least(&self) -> f64 {
        let shares = self.shares.iter().flatten().copied();
        shares
            .filter(|&share| share > 0.0)
            .fold(f64::INFINITY, f64::min)
    }
}
