//! A friction beside that of the expansion.

use super::potential::Graph;

/// The friction γ of φ_tt + (3H + γ)φ_t + ….
#[derive(Debug, Clone, PartialEq)]
pub struct Damping {
    /// What `--damping` and `--absorb` gave.
    pub text: Option<String>,
    pub width: Option<f64>,
    /// It ends in γ.
    pub graph: Graph,
}
