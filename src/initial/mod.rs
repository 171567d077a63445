//! The fields at t = 0.

use std::path::PathBuf;

#[derive(Debug, Clone, PartialEq)]
pub struct Initial {
    pub base: Base,
    /// A Gaussian random field added on top.
    pub noise: Option<Noise>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Base {
    /// The paper's φ = A cos kx, ψ = kA sin kx.
    Wave { amplitude: f64 },
    /// An HDF5 file of fields, or an earlier run.
    File(PathBuf),
    /// Formulas in x, y and z. The one left out is 0.
    Formulas {
        phi: Option<String>,
        psi: Option<String>,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Noise {
    pub shape: NoiseShape,
    /// Multiplies the field, so the power goes with its square.
    pub amplitude: f64,
    /// Modes with a larger |k| are left empty.
    pub cutoff: Option<f64>,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum NoiseShape {
    Vacuum,
    /// P(k) ∝ k^index
    PowerLaw {
        index: f64,
    },
    /// A text file of k and P(k).
    Table(PathBuf),
}
