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
        each_mode_up_to_signs(lattice, |waves, k, copies| {
            let (count, sum, seen_sum) = &mut shells[shell(k, width)];
            *count += copies;
            sum.add(k * copies as f64);
            seen_sum.add(symbol.of(waves).sqrt() * copies as f64);
        });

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

    /// The modes of each shell whose |k| is not above a `cutoff`.
    pub fn counts_up_to(&self, lattice: &Lattice, cutoff: f64) -> Vec<u64> {
        if cutoff >= Modes::highest(lattice) {
            return self.counts.clone();
        }
        let mut counts = vec![0; self.counts.len()];
        each_mode_up_to_signs(lattice, |_, k, copies| {
            counts[self.of(k)] += copies * u64::from(k <= cutoff)
        });
        counts
    }

    /// The first of `k_lattice`, up to π/Δx and for as long as they rise. A mode evolves by that wave number, and
    /// the shells beyond hold only some directions.
    pub fn rising_k_lattice(&self, lattice: &Lattice) -> Vec<f64> {
        let coarsest =
            (lattice.active_axes().map(|axis| lattice.spacing(axis))).fold(0.0, f64::max);
        let is_kept = |&shell: &usize| {
            let is_within = self.k[shell] < std::f64::consts::PI / coarsest + self.width / 2.0;
            shell <= 1 || is_within && self.k_lattice[shell] > self.k_lattice[shell - 1]
        };
        let kept = (0..self.k.len()).take_while(is_kept);
        kept.map(|shell| self.k_lattice[shell]).collect()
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

/// `visit` gets the whole waves along each axis, |k|, and how many modes have those but for their signs.
fn each_mode_up_to_signs(lattice: &Lattice, mut visit: impl FnMut([usize; 3], f64, u64)) {
    let modes = Modes::new(lattice, 0);
    let [along_x, along_y, along_z] = lattice.sites.map(up_to_sign);
    for (l, signs_z) in along_z {
        for (j, signs_y) in along_y.clone() {
            for (i, signs_x) in along_x.clone() {
                visit(
                    [i, j, l],
                    modes.at([i, j, l]).k,
                    signs_x * signs_y * signs_z,
                );
            }
        }
    }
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
