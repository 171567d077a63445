//! The discrete forms of the equation, and their orders.

use std::fmt;

use serde::{Deserialize, Serialize};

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

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Order {
    #[default]
    Second,
    Fourth,
    /// In time only.
    Sixth,
}

impl Order {
    pub fn number(self) -> u32 {
        2 * (self as u32 + 1)
    }
}
