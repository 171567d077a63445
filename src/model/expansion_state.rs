//! The scale factor and the Hubble rate at one step.

use serde::{Deserialize, Serialize};

use super::metric::Outlook;
use super::sum::Sum;

/// The universe at one step. Where the fields drive it, it is part of the state.
///
/// The sums carry their rounding errors along: Friedmann's constraint holds absolutely while a³ρ may fall by
/// orders of magnitude, so an early error in a or H comes to count for that much more.
///
/// Checkpoints store it, so the names of its fields are part of the file format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct ExpansionState {
    pub scale_factor: Sum,
    pub hubble: Sum,
    pub cosmic_time: Sum,
    /// Those of the last half of a substep; 0 at the start of a run.
    pub e_folds_before: f64,
    /// The u of a [coupling](super::coupling), from which H then follows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub canonical_hubble: Option<Sum>,
    /// With a linear metric: the work that it has done on a^α times the energy, and its outlook once there has been a step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metric_work: Option<Sum>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outlook: Option<Outlook>,
}

impl ExpansionState {
    pub fn new(scale_factor: f64, hubble: f64, cosmic_time: f64) -> Self {
        Self {
            scale_factor: scale_factor.into(),
            hubble: hubble.into(),
            cosmic_time: cosmic_time.into(),
            ..Self::default()
        }
    }
}
