//! Shells of |k|.

use super::{Modes, Symbol};
use crate::model::{Lattice, Stencil, Sum};

/// Shells widen rather than outnumber this, as they would on a very long or very flat box.
const MAX_SHELLS: f64 = 65_536.0;

/// Shells of |k| that between them hold every mode of a lattice. None is empty.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Bins {
    /// The mean |k| of each shell's modes. The first shell is k = 0 alone.
    pub k: Vec<f64>,
    /// The mean of the wave number that the Laplacian sees in them.
    pub k_lattice: Vec<f64>,
    /// The modes in each shell. They add up to the number of sites.
    pub counts: Vec<u64>,
    /// Δk
    pub width: f64,
    pub symbol: Symbol,
    /// The position of each shell once the empty ones are left out.
    positions: Vec<usize>,
}

impl Bins {
    /// This visits an eighth of the modes; [`Self::most`] is instant.
    pub fn new(lattice: &Lattice, stencil: Stencil) -> Self {
        let width = Self::width(lattice);
        let mut shells = vec![(0, Sum::default(), Sum::default()); Self::most(lattice)];
        let symbol = Symbol::new(lattice, stencil);
        let modes = Modes::new(lattice, 0);
        let [along_x, along_y, along_z] = lattice.sites.map(up_to_sign);
        for (l, signs_z) in along_z {
            for (j, signs_y) in along_y.clone() {
                for (i, signs_x) in along_x.clone() {
                    let (k, copies) = (modes.at([i, j, l]).k, signs_x * signs_y * signs_z);
                    let (count, sum, seen_sum) = &mut shells[shell(k, width)];
                    *count += copies;
                    sum.add(k * copies as f64);
                    seen_sum.add(symbol.of([i, j, l]).sqrt() * copies as f64);
                }
            }
        }

        let mut bins = Self {
            width,
            symbol,
            ..Self::default()
        };
        for (count, sum, seen_sum) in shells {
            bins.positions.push(bins.counts.len());
            if count > 0 {
                bins.k.push(sum.value() / count as f64);
                bins.k_lattice.push(seen_sum.value() / count as f64);
                bins.counts.push(count);
            }
        }
        bins
    }

    pub fn width(lattice: &Lattice) -> f64 {
        let lowest = Modes::lowest(lattice).unwrap_or(1.0);
        lowest.max(Modes::highest(lattice) / MAX_SHELLS)
    }

    /// An upper bound on the number of shells, for a lattice of any size.
    pub fn most(lattice: &Lattice) -> usize {
        shell(Modes::highest(lattice), Self::width(lattice)) + 1
    }

    /// The bin of a mode of the lattice.
    #[inline]
    pub(super) fn of(&self, k: f64) -> usize {
        self.positions[shell(k, self.width)]
    }
}

#[inline]
fn shell(k: f64, width: f64) -> usize {
    // The excess keeps rounding from splitting the modes that lie just between two shells.
    ((k / width + (0.5 + 1e-9)) as u32 as usize).max(usize::from(k > 0.0))
}

/// The wave numbers from 0 up on an axis of `count` sites, and how many signs each comes in.
fn up_to_sign(count: usize) -> impl Iterator<Item = (usize, u64)> + Clone {
    (0..=count / 2).map(move |index| {
        (
            index,
            if index == 0 || 2 * index == count {
                1
            } else {
                2
            },
        )
    })
}
