//! The scalar perturbation of the metric, to first order and on flat slices.
//!
//! It adds Σⱼ𝓜ᵢⱼ(φⱼ − ⟨φⱼ⟩) to ∂V/∂φᵢ. With uᵢ = ⟨φᵢ,t⟩/(M²H), and V and its slopes at the mean fields:
//!
//! ```text
//! 𝓜ᵢⱼ = uᵢVⱼ + uⱼVᵢ + V uᵢuⱼ
//! ```

use serde::{Deserialize, Serialize};

use super::{MAX_FIELDS, PerField};

/// 𝓜 diverges as H goes to 0, so a run ends where ε = −Ḣ/H² passes this. It is at most 3 unless V is negative.
const LARGEST_SLOWING: f64 = 300.0;

/// The H at which mean fields with this `kinetic` density come to that.
pub fn least_hubble(kinetic: f64, planck_mass: f64) -> f64 {
    (kinetic / LARGEST_SLOWING).sqrt() / planck_mass
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Metric {
    #[default]
    Homogeneous,
    Linear,
}

/// How the means and H will change in the kicks that come next. A kick needs that before its sums are known.
///
/// Checkpoints store it, so the names of its fields are part of the file format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Outlook {
    /// These three are as the last drift left them.
    pub means: [f64; MAX_FIELDS],
    pub velocities: [f64; MAX_FIELDS],
    pub hubble: f64,
    /// What the fluctuations added to each ⟨∂V/∂φ⟩ and to the rate of H, in the kicks before that drift.
    pub excess_slopes: [f64; MAX_FIELDS],
    pub excess_rate: f64,
    /// The spans of the kicks since.
    pub elapsed: f64,
}

/// The wᵢ of the comoving curvature ℛ = Σwᵢ(φᵢ − ⟨φᵢ⟩). They are NaN where the mean fields are at rest.
pub fn curvature_weights(hubble: f64, velocities: &[f64]) -> PerField<f64> {
    let speed = velocities.iter().copied().fold(0.0, f64::hypot);
    let weight = |velocity: &f64| -hubble * (velocity / speed) / speed;
    velocities.iter().map(weight).collect()
}
