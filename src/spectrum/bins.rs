//! Shells of |k|.

use super::Modes;
use crate::model::Lattice;
use crate::model::sum::Sum;

/// Shells widen rather than outnumber this, as they would on a very long or very flat box.
const MAX_SHELLS: f64 = 65_536.0;

/// Shells of |k| that between them hold every mode of a lattice. None is empty.
#[derive(Debug, Clone, PartialEq)]
pub struct Bins {
    /// The mean |k| of each shell's modes. The first shell is k = 0 alone.
    pub k: Vec<f64>,
    /// The modes in each shell. They add up to the number of sites.
    pub counts: Vec<u64>,
    /// Δk
    pub width: f64,
    /// The position of each shell once the empty ones are left out.
    positions: Vec<usize>,
}

impl Bins {
    /// This visits an eighth of the modes; [`Self::most`] is instant.
    pub fn new(lattice: &Lattice) -> Self {
        let width = width(lattice);
        let mut shells = vec![(0, Sum::default()); Self::most(lattice)];
        let modes = Modes::new(lattice, 0);
        let [along_x, along_y, along_z] = lattice.sites.map(up_to_sign);
        for (l, signs_z) in along_z {
            for (j, signs_y) in along_y.clone() {
                for (i, signs_x) in along_x.clone() {
                    let (k, copies) = (modes.at([i, j, l]).k, signs_x * signs_y * signs_z);
                    let (count, sum) = &mut shells[shell(k, width)];
                    *count += copies;
                    sum.add(k * copies as f64);
                }
            }
        }

        let (mut k, mut counts, mut positions) = (Vec::new(), Vec::new(), Vec::new());
        for (count, sum) in shells {
            positions.push(counts.len());
            if count > 0 {
                k.push(sum.value() / count as f64);
                counts.push(count);
            }
        }
        Self {
            k,
            counts,
            width,
            positions,
        }
    }

    /// An upper bound on the number of shells, for a lattice of any size.
    pub fn most(lattice: &Lattice) -> usize {
        shell(Modes::highest(lattice), width(lattice)) + 1
    }

    /// The bins of modes of the lattice. Taken together, their divisions are vectorised.
    #[inline]
    pub(super) fn of<const N: usize>(&self, ks: &[f64; N]) -> [usize; N] {
        ks.map(|k| shell(k, self.width))
            .map(|shell| self.positions[shell])
    }
}

fn width(lattice: &Lattice) -> f64 {
    let lowest = Modes::lowest(lattice).unwrap_or(1.0);
    lowest.max(Modes::highest(lattice) / MAX_SHELLS)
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
