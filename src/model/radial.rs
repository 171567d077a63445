//! A line of sites as the radius of a ball in D dimensions. Each site is a spherical shell:
//!
//! ```text
//! Lφ = (outer·(φ₊ − φ) + inner·(φ₋ − φ))/Δr²
//! ```
//!
//! Sums count it by its volume. `shaders/radial.wgsl` has the same numbers.

use std::f64::consts::{PI, TAU};

use super::boundary::Axis;

pub const MOST_DIMENSIONS: u32 = 16;

/// The fastest mode lies within so many sites of the centre, or else is no faster than on a flat line.
const SITES_OF_THE_FASTEST_MODE: usize = 64;

/// A number of a shell.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Shell {
    /// The area of that face times Δr, over the volume.
    Outer,
    Inner,
    /// Its volume over the mean of all.
    Weight,
}

impl Shell {
    pub const ALL: [Self; 3] = [Self::Outer, Self::Inner, Self::Weight];

    pub fn name(self) -> &'static str {
        ["outer", "inner", "weight"][self as usize]
    }
}

/// Those of shell `index` of `count`, in the order of [`Shell::ALL`]. The difference of two powers in
/// its volume is divided out, so that nothing cancels.
pub fn shell(dimensions: u32, index: usize, count: usize) -> [f64; 3] {
    let face = index as f64 + 1.0;
    let ratio = index as f64 / face;
    let (mut power, mut series) = (1.0, 1.0);
    for _ in 1..dimensions {
        power *= ratio;
        series += power;
    }
    let outer = f64::from(dimensions) / series;
    let area = (face / count as f64).powi(dimensions as i32 - 1);
    [outer, power * outer, area * series]
}

pub fn volume_of_a_ball(dimensions: u32, radius: f64) -> f64 {
    match dimensions {
        1 => 2.0 * radius,
        2 => PI * radius * radius,
        _ => {
            volume_of_a_ball(dimensions - 2, radius) * TAU * radius * radius / f64::from(dimensions)
        }
    }
}

/// A bound on the sum of any row of |L|Δr², which is the first.
pub fn largest_row_sum(dimensions: u32) -> f64 {
    f64::from(2 * dimensions.max(2))
}

/// A tight bound on the eigenvalues of −LΔr², by bisection on Sylvester's count of those above a value.
pub fn largest_eigenvalue(dimensions: u32, axis: Axis) -> f64 {
    let count = axis.count.min(SITES_OF_THE_FASTEST_MODE);
    let shells = Vec::from_iter((0..count).map(|index| shell(dimensions, index, count)));
    let beyond = axis.sign(axis.count as isize);
    let is_above_all = |value: f64| {
        let (mut pivot, mut last_outer) = (1.0, 0.0);
        shells
            .iter()
            .enumerate()
            .all(|(index, &[outer, inner, _])| {
                let mirrored = match index {
                    0 => inner,
                    _ if index + 1 == count => beyond * outer,
                    _ => 0.0,
                };
                pivot = value - (outer + inner - mirrored) - last_outer * inner / pivot;
                last_outer = outer;
                pivot > 0.0
            })
    };
    let (mut low, mut high) = (4.0, largest_row_sum(dimensions) + 4.0);
    while high - low > 1e-5 {
        let middle = f64::midpoint(low, high);
        *(if is_above_all(middle) {
            &mut high
        } else {
            &mut low
        }) = middle;
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::boundary::Boundary;

    #[test]
    fn the_fastest_mode_has_its_known_frequency() {
        for (dimensions, expected) in [(1, 4.0), (2, 4.0), (3, 4.121), (4, 4.628), (8, 8.065)] {
            for wall in [Boundary::Neumann, Boundary::Dirichlet] {
                let axis = Axis {
                    count: 500,
                    ends: [Boundary::Neumann, wall],
                };
                let found = largest_eigenvalue(dimensions, axis);
                assert!((found - expected).abs() < 1e-3, "{dimensions}: {found}");
            }
        }
    }
}
