//! The boundary rule: which site stands for one beyond the box, and with which sign.
//!
//! The CPU's rows, planes and ghost columns all follow from it. `shaders/lattice.wgsl` has the same rule.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Boundary {
    #[default]
    Periodic,
    /// A wall that mirrors the fields evenly, so that they have no slope on it.
    Neumann,
    /// One that mirrors them oddly, so that they are 0 on it.
    Dirichlet,
}

/// The fewest sites between two walls. No stencil then sees a site through both.
pub const FEWEST_SITES_BETWEEN_WALLS: usize = super::stencil::MAX_RADIUS;

/// The sites along one axis, with what lies before the first and after the last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Axis {
    pub count: usize,
    pub ends: [Boundary; 2],
}

impl Axis {
    pub fn periodic(count: usize) -> Self {
        let ends = [Boundary::Periodic; 2];
        Self { count, ends }
    }

    #[inline]
    pub fn has_walls(self) -> bool {
        self.ends[0] != Boundary::Periodic
    }

    #[inline]
    pub fn has_an_odd_wall(self) -> bool {
        self.ends.contains(&Boundary::Dirichlet)
    }

    #[inline]
    pub fn contains(self, index: isize) -> bool {
        usize::try_from(index).is_ok_and(|index| index < self.count)
    }

    /// The site that stands for the one at `index`.
    #[inline]
    pub fn image(self, index: isize) -> usize {
        if self.contains(index) {
            return index as usize;
        }
        let count = self.count as isize;
        let place = index.rem_euclid(count) as usize;
        match self.has_walls() && index.div_euclid(count) % 2 != 0 {
            true => self.count - 1 - place,
            false => place,
        }
    }

    /// Whether a field at `index` is minus that at its image.
    #[inline]
    pub fn is_negated(self, index: isize) -> bool {
        if self.contains(index) {
            return false;
        }
        let walls = index.div_euclid(self.count as isize).unsigned_abs();
        let nearer = usize::from(index > 0);
        let crossed = [(nearer, walls.div_ceil(2)), (1 - nearer, walls / 2)];
        let flips =
            crossed.map(|(end, times)| self.ends[end] == Boundary::Dirichlet && times % 2 == 1);
        flips[0] != flips[1]
    }

    pub fn sign(self, index: isize) -> f64 {
        if self.is_negated(index) { -1.0 } else { 1.0 }
    }

    /// How many cells beyond 0 the first site lies. A wall lies halfway between a site and its mirror image.
    #[inline]
    pub fn offset(self) -> f64 {
        if self.has_walls() { 0.5 } else { 0.0 }
    }

    /// The share of the box that lies before a site.
    #[inline]
    pub fn fraction(self, index: usize) -> f64 {
        (index as f64 + self.offset()) / self.count as f64
    }
}

#[cfg(test)]
mod tests {
    use super::Boundary::*;
    use super::*;

    #[test]
    fn each_wall_mirrors_what_lies_before_it() {
        for (ends, expected) in [
            ([Neumann; 2], [1, 2, 2, 1, 1, 2, 2, 1, 1, 2]),
            ([Dirichlet; 2], [1, 2, -2, -1, 1, 2, -2, -1, 1, 2]),
            ([Neumann, Dirichlet], [-1, -2, 2, 1, 1, 2, -2, -1, -1, -2]),
            ([Periodic; 2], [1, 2, 1, 2, 1, 2, 1, 2, 1, 2]),
        ] {
            let axis = Axis { count: 2, ends };
            let seen =
                (-4..6).map(|index| axis.sign(index) as i32 * (axis.image(index) as i32 + 1));
            assert_eq!(Vec::from_iter(seen), expected, "{ends:?}");
        }
    }
}
