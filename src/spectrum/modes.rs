//! The wave vector that belongs to each coefficient of a transformed lattice.

use std::f64::consts::TAU;

use crate::model::Lattice;

#[derive(Debug, Clone, Copy)]
pub struct Mode {
    /// Whole waves across the box along each axis, with their sign.
    pub numbers: [i64; 3],
    /// |k|
    pub k: f64,
}

/// The modes in the order of the sites, without end.
pub struct Modes {
    sites: [usize; 3],
    fundamentals: [f64; 3],
    indices: [usize; 3],
}

impl Modes {
    pub fn new(lattice: &Lattice, first_site: usize) -> Self {
        Self {
            sites: lattice.sites,
            fundamentals: lattice.lengths.map(|length| TAU / length),
            indices: lattice.indices(first_site),
        }
    }

    /// The smallest |k| above zero, which a single site does not have.
    pub fn lowest(lattice: &Lattice) -> Option<f64> {
        let fundamentals = lattice
            .active_axes()
            .map(|axis| TAU / lattice.lengths[axis]);
        fundamentals.min_by(f64::total_cmp)
    }

    /// The |k| at the corner of the lattice's range.
    pub fn highest(lattice: &Lattice) -> f64 {
        Self::new(lattice, 0)
            .at(lattice.sites.map(|count| count / 2))
            .k
    }

    #[inline]
    fn advance(&mut self) {
        for (index, count) in self.indices.iter_mut().zip(self.sites) {
            *index += 1;
            if *index < count {
                break;
            }
            *index = 0;
        }
    }

    #[inline]
    pub fn at(&self, indices: [usize; 3]) -> Mode {
        let numbers = [0, 1, 2].map(|axis| {
            let (index, count) = (indices[axis], self.sites[axis]);
            if index <= count / 2 {
                index as i64
            } else {
                -((count - index) as i64)
            }
        });
        let [kx, ky, kz] = [0, 1, 2].map(|axis| numbers[axis] as f64 * self.fundamentals[axis]);
        Mode {
            numbers,
            k: (kx * kx + ky * ky + kz * kz).sqrt(),
        }
    }
}

impl Iterator for Modes {
    type Item = Mode;

    #[inline]
    fn next(&mut self) -> Option<Mode> {
        let mode = self.at(self.indices);
        self.advance();
        Some(mode)
    }
}
