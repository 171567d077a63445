//! What a back end measures of one state.

use serde::{Deserialize, Serialize};

use super::gauge::GaugeMeasurement;
use super::{ExpansionState, PerField};

/// The weighted parts aʳ·P of the energy, over the whole lattice and all fields.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Energies {
    /// a⁻³ Σψ²/2 dV
    pub kinetic: f64,
    /// a G dV, with the G of the problem's [`Stencil`](super::Stencil).
    pub gradient: f64,
    /// The same with second-order central differences, the G of `Stencil::Wide`.
    pub central_gradient: f64,
    /// a³ Σm²φ²/2 dV
    pub mass: f64,
    /// a³ ΣV(φ) dV
    pub potential: f64,
    /// −(h²/4) a^{2α−5} G(ψ) dV for the pointwise stepper, and otherwise 0.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub step_correction: f64,
    /// Those of [`Problem::further_parts`](super::Problem::further_parts). Only the explicit stepper has any.
    #[serde(default, skip_serializing_if = "are_zero")]
    pub further: [f64; MOST_FURTHER_PARTS],
}

const MOST_FURTHER_PARTS: usize = 4;

fn are_zero(values: &[f64]) -> bool {
    values.iter().all(is_zero)
}

fn is_zero(value: &f64) -> bool {
    *value == 0.0
}

impl Energies {
    /// The rate r of each of the first four [`Self::parts`].
    pub const RATES: [f64; 4] = [-3.0, 1.0, 3.0, 3.0];

    /// The series that holds each of [`Self::parts`]. Only the pointwise stepper has the last.
    pub const NAMES: [&str; 5] = [
        "kinetic",
        "gradient",
        "mass",
        "potential",
        "step_correction",
    ];

    /// The parts that every stepper knows.
    pub fn parts(&self) -> [f64; 5] {
        [
            self.kinetic,
            self.gradient,
            self.mass,
            self.potential,
            self.step_correction,
        ]
    }

    /// The parts of the paper's H_C.
    pub fn hamiltonian_parts(&self) -> [f64; 4] {
        [
            self.kinetic,
            self.central_gradient,
            self.mass,
            self.potential,
        ]
    }

    pub fn total(&self) -> f64 {
        self.all_parts().sum()
    }

    /// The parts of the energy that the scheme balances.
    pub fn all_parts(&self) -> impl Iterator<Item = f64> + use<> {
        self.parts().into_iter().chain(self.further)
    }

    /// The paper's H_C, with any further parts.
    pub fn hamiltonian(&self) -> f64 {
        self.hamiltonian_parts().iter().chain(&self.further).sum()
    }

    /// The size against which errors in the total are measured.
    pub fn magnitude(&self) -> f64 {
        self.all_parts().map(f64::abs).sum()
    }
}

/// Everything that a row of the series needs from the fields.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Measurement {
    pub energies: Energies,
    pub fields: PerField<FieldMeasurement>,
    /// Where the fields drive the expansion.
    pub expansion_state: Option<ExpansionState>,
    /// What their coupling to R then adds to the energy in Friedmann's constraint, or the work of a linear metric takes from it.
    pub coupling_energy: f64,
    pub gauge: GaugeMeasurement,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct FieldMeasurement {
    /// Its shares of the [`Energies`].
    pub kinetic: f64,
    pub gradient: f64,
    /// The root of the mean over sites of Σ_axes ((φ₊₂ − 4φ₊₁ + 6φ − 4φ₋₁ + φ₋₂)/16)².
    pub ripple_rms: f64,
    pub mean: f64,
    pub rms: f64,
    /// The rms about the mean.
    pub std: f64,
    pub min: f64,
    pub max: f64,
}

impl Measurement {
    /// That of the roughest field. NaN if any field's is.
    pub fn roughness(&self) -> f64 {
        let all = self.fields.iter().map(FieldMeasurement::roughness);
        all.fold(0.0, |most, own| {
            if own > most || own.is_nan() {
                own
            } else {
                most
            }
        })
    }
}

impl FieldMeasurement {
    /// Sets `std`, given the mean and the rms of the field less some pivot. Whichever of that and 0 is
    /// nearer to the mean leaves less to cancel.
    pub fn find_std(&mut self, pivoted: Option<[f64; 2]>) {
        let is_better = |[mean, rms]: &[f64; 2]| mean.abs() < self.mean.abs() && rms.is_finite();
        let [mean, rms] = pivoted.filter(is_better).unwrap_or([self.mean, self.rms]);
        let root = (rms - mean.abs()).max(0.0).sqrt() * (rms + mean.abs()).sqrt();
        self.std = root.min(self.max / 2.0 - self.min / 2.0);
    }

    fn roughness(&self) -> f64 {
        if self.rms == 0.0 {
            0.0
        } else {
            self.ripple_rms / self.rms
        }
    }
}
