//! The box or the ball, and the slabs that buffers and ranks cut it into.

use std::ops::Range;

use super::boundary::{Axis, Boundary};
use super::radial;

/// Fields move in pieces of at most this many sites, so no second copy is ever held.
pub const TRANSFER_SITES: usize = 1 << 19;

/// Sites are stored with x fastest. The product of `sites` must fit in `usize`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Lattice {
    /// Sites along x, y and z.
    pub sites: [usize; 3],
    pub lengths: [f64; 3],
    /// An axis of one site is periodic.
    pub boundaries: [Boundary; 3],
    /// The dimensions of a ball whose radius is x. Its boundary is that at the far end.
    pub radial: Option<u32>,
}

impl Lattice {
    /// One site in a periodic box.
    pub const POINT: Self = Self {
        sites: [1; 3],
        lengths: [1.0; 3],
        boundaries: [Boundary::Periodic; 3],
        radial: None,
    };

    pub fn axis(&self, axis: usize) -> Axis {
        let mut ends = [self.boundaries[axis]; 2];
        if axis == 0 && self.radial.is_some() {
            ends[0] = Boundary::Neumann;
        }
        let count = self.sites[axis];
        Axis { count, ends }
    }

    /// What an axis is called in pictures and messages.
    pub fn axis_name(&self, axis: usize) -> &'static str {
        [if self.radial.is_some() { "r" } else { "x" }, "y", "z"][axis]
    }

    pub fn has_walls(&self) -> bool {
        self.boundaries != [Boundary::Periodic; 3]
    }

    /// Whether its sites lie as those of an `other` one would, given the same grid and lengths.
    pub fn has_the_shape_of(&self, other: &Self) -> bool {
        let is_alike = |axis: usize| self.axis(axis).has_walls() == other.axis(axis).has_walls();
        self.radial == other.radial && (0..3).all(is_alike)
    }
    /// Halves the axis with the most sites until the same box has no more than `most_sites`.
    pub fn coarsen_to(&mut self, most_sites: usize) {
        while self.site_count() > most_sites {
            let longest = self.sites.iter_mut().max().expect("there are three");
            *longest = longest.div_ceil(2);
        }
    }

    pub fn site_count(&self) -> usize {
        self.sites.iter().product()
    }

    pub fn spacing(&self, axis: usize) -> f64 {
        self.lengths[axis] / self.sites[axis] as f64
    }

    /// Those of the active axes.
    pub fn spacings(&self) -> impl Iterator<Item = f64> + '_ {
        self.active_axes().map(|axis| self.spacing(axis))
    }

    pub fn volume(&self) -> f64 {
        match self.radial {
            Some(dimensions) => radial::volume_of_a_ball(dimensions, self.lengths[0]),
            None => self.lengths.iter().product(),
        }
    }

    /// A position beyond a wall has none.
    pub fn nearest_site(&self, position: [f64; 3]) -> Option<usize> {
        (0..3).rev().try_fold(0, |site, axis| {
            let (index, count) = (position[axis] / self.spacing(axis), self.sites[axis]);
            let nearest = match self.axis(axis).has_walls() {
                true => (0.0..=self.lengths[axis])
                    .contains(&position[axis])
                    .then_some((index as usize).min(count - 1)),
                false => {
                    (index.is_finite()).then(|| index.round().rem_euclid(count as f64) as usize)
                }
            };
            Some(site * count + nearest?)
        })
    }

    /// The mean of all.
    pub fn cell_volume(&self) -> f64 {
        match self.radial {
            Some(_) => self.volume() / self.site_count() as f64,
            None => (0..3).map(|axis| self.spacing(axis)).product(),
        }
    }

    /// The (i, j, k) of a flat site index.
    pub fn indices(&self, site: usize) -> [usize; 3] {
        let [nx, ny, _] = self.sites;
        [site % nx, site / nx % ny, site / (nx * ny)]
    }

    pub fn position(&self, site: usize) -> [f64; 3] {
        let indices = self.indices(site);
        [0, 1, 2].map(|axis| self.coordinate(axis, indices[axis]))
    }

    pub fn coordinate(&self, axis: usize, index: usize) -> f64 {
        (index as f64 + self.axis(axis).offset()) * self.spacing(axis)
    }

    /// A site's `Source::Fraction` along each active axis.
    pub fn fractions(&self, site: usize) -> [f64; 3] {
        let (indices, mut fractions) = (self.indices(site), [0.0; 3]);
        for (rank, axis) in self.active_axes().enumerate() {
            fractions[rank] = self.axis(axis).fraction(indices[axis]);
        }
        fractions
    }

    pub fn middle_site(&self) -> usize {
        (self.sites.iter().rev()).fold(0, |site, count| site * count + count / 2)
    }

    /// The axes that have a derivative, fastest first.
    pub fn active_axes(&self) -> impl Iterator<Item = usize> + '_ {
        (0..3).filter(|&axis| self.sites[axis] > 1)
    }

    /// The slowest active axis. A *layer* is all the sites with one index along it.
    pub fn cut_axis(&self) -> usize {
        self.active_axes().last().unwrap_or(0)
    }

    pub fn layers(&self) -> usize {
        self.sites[self.cut_axis()]
    }

    pub fn layer_sites(&self) -> usize {
        self.site_count() / self.layers()
    }

    /// Slab `index` of `count` whose thicknesses differ by one layer at most.
    pub fn slab(&self, index: usize, count: usize) -> Slab {
        Slab {
            layers: share(self.layers(), index, count),
            layer_sites: self.layer_sites(),
        }
    }
}

/// Consecutive layers, which are consecutive sites too.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Slab {
    pub layers: Range<usize>,
    pub layer_sites: usize,
}

impl Slab {
    /// The flat indices of the slab's sites in the whole lattice.
    pub fn sites(&self) -> Range<usize> {
        self.layers.start * self.layer_sites..self.layers.end * self.layer_sites
    }
}

/// Part `index` of `0..total` cut into `count` nearly equal parts, the longer ones first.
pub fn share(total: usize, index: usize, count: usize) -> Range<usize> {
    let start = |index: usize| index * (total / count) + index.min(total % count);
    start(index)..start(index + 1)
}

/// `range` in consecutive pieces of at most `most`.
pub fn pieces(range: Range<usize>, most: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let end = range.end;
    range
        .step_by(most)
        .map(move |start| start..end.min(start + most))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slabs_tile_the_slowest_active_axis() {
        let lattice = Lattice {
            sites: [4, 7, 1],
            lengths: [1.0; 3],
            ..Lattice::POINT
        };
        let slabs: Vec<_> = (0..3).map(|index| lattice.slab(index, 3).sites()).collect();
        assert_eq!(slabs, [0..12, 12..20, 20..28]);
    }
}
