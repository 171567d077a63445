//! The equation's coefficients and the choice of discrete form.

use std::fmt;

/// The discretisations of arXiv:2203.09074, and the corrected Form III.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    One,
    Two,
    /// As printed: its nonlinear term is 2^{p−2} times too strong.
    Three,
    ThreeCorrected,
}

impl Form {
    pub const ALL: [Self; 4] = [Self::One, Self::Two, Self::Three, Self::ThreeCorrected];

    /// Whether power terms use the discrete gradient rather than the midpoint value.
    pub fn conserves_energy(self) -> bool {
        matches!(self, Self::One | Self::Two)
    }

    /// How many times stronger than the equation's this form makes a power term.
    pub fn power_excess(self, p: u32) -> f64 {
        match self {
            Self::Three => 2f64.powi(p as i32 - 2),
            _ => 1.0,
        }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::One => "1",
            Self::Two => "2",
            Self::Three => "3",
            Self::ThreeCorrected => "3c",
        })
    }
}

/// The potential term λ|φ|^{p+1}/(p+1), with p from 2 to 32.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Power {
    pub lambda: f64,
    pub p: u32,
}

/// The potential term `height`·(1 − cos(φ/`scale`)), with a positive `scale`.
///
/// Every form uses its discrete gradient, (height/scale)·sin(v/scale)·sinc((v − φ)/scale)
/// at the midpoint v = (φ′ + φ)/2.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cosine {
    pub height: f64,
    pub scale: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Equation {
    pub form: Form,
    pub mass_squared: f64,
    /// Never empty: the first is the term that `--lambda` and `--p` give.
    pub powers: Vec<Power>,
    pub cosine: Option<Cosine>,
}

impl Equation {
    /// The power terms that contribute. A term with λ = 0 must not be evaluated: 0·∞ is NaN.
    pub fn active_powers(&self) -> impl Iterator<Item = Power> + '_ {
        self.powers
            .iter()
            .copied()
            .filter(|term| term.lambda != 0.0)
    }

    /// Bounds on the stiffening and the softening part of m² + V″(φ) for |φ| ≤ `reach`.
    pub fn curvature_bounds(&self, reach: f64) -> (f64, f64) {
        let swing = self
            .cosine
            .map_or(0.0, |term| (term.height / (term.scale * term.scale)).abs());
        let powers = self.active_powers().map(|Power { lambda, p }| {
            lambda * self.form.power_excess(p) * f64::from(p) * reach.powi(p as i32 - 1)
        });
        powers
            .chain([self.mass_squared])
            .fold((swing, swing), |(stiff, soft), curvature| {
                (stiff + curvature.max(0.0), soft - curvature.min(0.0))
            })
    }
}
