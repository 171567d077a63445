//! Laplacians, each the exact variation of a gradient energy.

use super::{Form, Order};

/// The farthest neighbour that any stencil reads.
pub const MAX_RADIUS: usize = 4;

/// Along each axis, with the `weights` c_j for j = 1, 2, …:
///
/// ```text
/// L u = Σ_j c_j ((u₊ⱼ − u) + (u₋ⱼ − u)) / Δx²        G = ½ Σ_j c_j (φ₊ⱼ − φ)² / Δx²
/// ```
///
/// Take the differences first: they are nearly exact, whereas rounding u₊ + u₋ adds
/// noise of size ε·u/Δx² to the force.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stencil {
    Compact,
    /// The central difference applied twice.
    Wide,
    CompactFourth,
    /// The fourth-order central difference applied twice.
    WideFourth,
}

impl Stencil {
    pub fn new(form: Form, order: Order) -> Self {
        match (form, order) {
            (Form::Two, Order::Second) => Self::Compact,
            (Form::Two, _) => Self::CompactFourth,
            (_, Order::Second) => Self::Wide,
            _ => Self::WideFourth,
        }
    }

    pub const fn weights(self) -> [f64; MAX_RADIUS] {
        match self {
            Self::Compact => [1.0, 0.0, 0.0, 0.0],
            Self::Wide => [0.0, 0.25, 0.0, 0.0],
            Self::CompactFourth => [4.0 / 3.0, -1.0 / 12.0, 0.0, 0.0],
            Self::WideFourth => [1.0 / 9.0, 4.0 / 9.0, -1.0 / 9.0, 1.0 / 144.0],
        }
    }

    /// Each distance j whose c_j is not 0, with that.
    pub fn links(self) -> impl Iterator<Item = (isize, f64)> {
        (1..).zip(self.weights()).filter(|&(_, c)| c != 0.0)
    }

    pub const fn radius(self) -> usize {
        match self {
            Self::Compact => 1,
            Self::Wide | Self::CompactFourth => 2,
            Self::WideFourth => 4,
        }
    }

    /// The layers that a slab needs from each neighbour. Diagnostics reach two sites away.
    pub const fn halo(self) -> usize {
        if self.radius() > 2 { self.radius() } else { 2 }
    }

    /// The eigenvalue of −L·Δx² along one axis, for a wave whose phase turns by `angle` a site.
    pub fn eigenvalue(self, angle: f64) -> f64 {
        let terms = self.weights().into_iter().zip(1..);
        let sum: f64 = terms
            .map(|(c, j)| 4.0 * c * (f64::from(j) * angle / 2.0).sin().powi(2))
            .sum();
        sum.max(0.0)
    }

    /// An upper bound on the eigenvalues of −L·Δx² along one axis.
    pub const fn largest_eigenvalue(self) -> f64 {
        match self {
            Self::Compact => 4.0,
            Self::Wide => 1.0,
            Self::CompactFourth => 16.0 / 3.0,
            Self::WideFourth => 1.883,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stencils_have_their_order_and_a_tight_eigenvalue_bound() {
        for (order, expected) in [(Order::Second, 2.0), (Order::Fourth, 4.0)] {
            for form in [Form::One, Form::Two] {
                let stencil = Stencil::new(form, order);
                let error = |angle: f64| stencil.eigenvalue(angle) / (angle * angle) - 1.0;
                assert!(((error(0.1) / error(0.05)).log2() - expected).abs() < 0.01);

                let angles = (0..=1000).map(|i| f64::from(i) * std::f64::consts::PI / 1000.0);
                let largest = angles
                    .map(|angle| stencil.eigenvalue(angle))
                    .fold(0.0, f64::max);
                let slack = stencil.largest_eigenvalue() - largest;
                assert!((-1e-14..1e-3).contains(&slack), "{stencil:?}: {slack}");
            }
        }
    }
}
