//! What a run carries from step to step beside its fields.

use serde::{Deserialize, Serialize};

use super::stepping::{Pace, check_explicit_row};
use crate::backend::failure;
use crate::model::ledger::ONSET_ROUGHNESS;
use crate::model::{FieldMeasurement, Ledger, Measurement, Problem, Row};
use crate::store::Checkpoint;
use crate::text::rounded;
use crate::{Error, Result};

/// Checkpoints store it under these names, so they are part of the file format.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub step: u64,
    /// The sweeps since the start.
    pub sweeps: u64,
    pub ledger: Ledger,
    /// Over every row so far.
    pub extremes: Extremes,
    #[serde(rename = "regular")]
    last_row: Milestone,
    /// `None` until a step has been tried, as in a file of formats 1 to 3.
    #[serde(default)]
    pub pace: Option<Pace>,
    /// The relative size of a rounding in the fields. It belongs to the device, and not to the run.
    #[serde(skip)]
    pub rounding: f64,
    /// Whether the test of `--stop-when` holds at this step.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_stopped: bool,
    /// Whether `--metric auto` left the metric homogeneous. The config only says that it is.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_metric_open: bool,
    /// Those that have formed, and whether no site is left at which another could.
    #[serde(default)]
    pub bubbles: u64,
    #[serde(default)]
    pub lacks_a_false_vacuum: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Milestone {
    step: u64,
    sweeps: u64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Extremes {
    pub energy_error: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub friedmann_error: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step_correction: Option<f64>,
    first_hamiltonian: Option<f64>,
    hamiltonian_change: f64,
    /// Those of Gauss's law, which its error is relative to.
    #[serde(default)]
    gauss_terms: f64,
    pub onset: Option<f64>,
}

impl Extremes {
    pub fn note(&mut self, t: f64, energy_error: f64, hamiltonian_modified: f64, roughness: f64) {
        let first = *self.first_hamiltonian.get_or_insert(hamiltonian_modified);
        self.hamiltonian_change = self
            .hamiltonian_change
            .max((hamiltonian_modified - first).abs());
        self.energy_error = self.energy_error.max(energy_error.abs());
        self.onset = self.onset.or((roughness > ONSET_ROUGHNESS).then_some(t));
    }

    pub fn note_constraint(&mut self, error: f64) {
        self.friedmann_error = Some(error.abs().max(self.friedmann_error.unwrap_or(0.0)));
    }

    /// Takes the parts of a row's energy.
    pub fn note_correction(&mut self, parts: [f64; 5]) {
        let share = parts[4].abs() / parts.iter().map(|part| part.abs()).sum::<f64>();
        self.step_correction = Some(self.step_correction.unwrap_or(0.0).max(share));
    }

    pub fn hamiltonian_error(&self) -> Option<f64> {
        let error = self.hamiltonian_change / self.first_hamiltonian?.abs();
        error.is_finite().then_some(error)
    }
}

pub fn blow_up(problem: &Problem, step: u64) -> Error {
    failure::of_blow_up(problem, problem.time(step))
}

impl Tally {
    /// The tally of a run at its start, and its first row.
    pub fn begin(
        problem: &Problem,
        measurement: &Measurement,
        rounding: f64,
    ) -> Result<(Self, Row)> {
        let ledger = Ledger::new(measurement.energies);
        let step = problem.background.first_step();
        let mut tally = Self {
            step,
            sweeps: 0,
            is_stopped: false,
            is_metric_open: false,
            bubbles: 0,
            lacks_a_false_vacuum: false,
            pace: None,
            ledger,
            extremes: Extremes::default(),
            last_row: Milestone { step, sweeps: 0 },
            rounding,
        };
        let row = tally.finite_row(problem, measurement).ok_or_else(|| {
            let range = |(name, field): (&str, &FieldMeasurement)| {
                format!(
                    "{name} runs from {} to {}",
                    rounded(field.min),
                    rounded(field.max)
                )
            };
            let fields = problem
                .equation
                .field_names()
                .into_iter()
                .zip(&measurement.fields);
            Error::input(format!(
                "the energy of the initial data is not finite ({}). Start from smaller data",
                fields.map(range).collect::<Vec<_>>().join(", ")
            ))
        })?;
        Ok((tally, row))
    }

    /// The row for the state at `self.step`.
    pub fn row(&mut self, problem: &Problem, measurement: &Measurement) -> Result<Row> {
        let before = self.extremes;
        let row = self
            .finite_row(problem, measurement)
            .ok_or_else(|| blow_up(problem, self.step))?;
        check_explicit_row(problem, &row).inspect_err(|_| self.extremes = before)?;
        self.last_row = Milestone {
            step: self.step,
            sweeps: self.sweeps,
        };
        Ok(row)
    }

    /// The same for a state that is not recorded.
    pub fn passing_row(mut self, problem: &Problem, measurement: &Measurement) -> Result<Row> {
        self.row(problem, measurement)
    }

    fn finite_row(&mut self, problem: &Problem, measurement: &Measurement) -> Option<Row> {
        let iterations = (self.sweeps - self.last_row.sweeps) as f64
            / (self.step - self.last_row.step).max(1) as f64;
        let gauss_terms = self.extremes.gauss_terms.max(measurement.gauge.terms);
        let row = Row {
            bubbles: self.bubbles,
            gauss_error: measurement.gauge.violation / gauss_terms.max(f64::MIN_POSITIVE),
            ..(self.ledger).row(problem, self.step, measurement, iterations, self.rounding)
        };
        // Every other column is a term of one of these.
        let (energy, roughness) = (measurement.energies.total(), measurement.roughness());
        let sums = [
            row.hamiltonian_modified,
            energy,
            row.energy_error,
            roughness,
        ];
        let sizes = measurement
            .fields
            .iter()
            .map(|field| field.rms)
            .chain(row.friedmann_error);
        sums.into_iter().chain(sizes).all(f64::is_finite).then(|| {
            self.extremes
                .note(row.t, row.energy_error, row.hamiltonian_modified, roughness);
            self.extremes.gauss_terms = gauss_terms;
            if let Some(error) = row.friedmann_error {
                self.extremes.note_constraint(error);
            }
            if problem.is_pointwise() {
                self.extremes.note_correction(measurement.energies.parts());
            }
            row
        })
    }

    /// The form that a checkpoint stores, exact to the bit.
    pub fn save(&self, problem: &Problem) -> Result<serde_json::Value> {
        let saved = serde_json::json!(self);
        // JSON has no form for a number that is not finite, so such a tally does not come back.
        Self::deserialize(&saved).map_err(|_| blow_up(problem, self.step))?;
        Ok(saved)
    }

    pub fn restore(checkpoint: &Checkpoint) -> serde_json::Result<Self> {
        let tally = Self::deserialize(&checkpoint.tally)?;
        if tally.step != checkpoint.step
            || tally.last_row.step > tally.step
            || tally.last_row.sweeps > tally.sweeps
            || tally.sweeps > u64::MAX / 2
        {
            let fault = "the counts in its checkpoint contradict each other";
            return Err(serde::de::Error::custom(fault));
        }
        Ok(tally)
    }
}
