//! How a run ended.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::phases::Phases;
use super::tally::{Extremes, Tally};
use crate::Result;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::{Energies, Moment};
use crate::store::{RunFile, Status, Stream};

/// Its serialised form is the output of `--json`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    pub status: Status,
    /// Why the run failed or stopped early.
    pub message: Option<String>,
    /// The time at which it failed, which may be well after its last row.
    #[serde(default)]
    pub failed_at: Option<f64>,
    /// The test of `stop_when`, if that is what ended the run.
    #[serde(default)]
    pub stopped_by: Option<String>,
    pub output: PathBuf,
    /// The steps since t = 0. A branch counts the time before its start in steps of its own.
    pub steps: u64,
    pub t: f64,
    /// An estimate of the error that time stepping has left in the fields, relative to them. A file of an
    /// earlier release has none.
    #[serde(default)]
    pub step_error: Option<f64>,
    /// NaN for linear theory, which has no lattice to balance.
    #[serde(deserialize_with = "null_as_nan")]
    pub max_energy_error: f64,
    /// Where the fields drive the expansion.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_friedmann_error: Option<f64>,
    /// For the pointwise stepper: `step_correction` over the sum of the magnitudes of all parts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_step_correction: Option<f64>,
    /// The last one, unless it is e^{Ht} in cosmic time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scale_factor: Option<f64>,
    /// The largest change of `hamiltonian_modified` relative to its start, unless that is 0.
    pub max_hamiltonian_error: Option<f64>,
    /// The time of the first row whose roughness is above 0.1.
    pub onset: Option<f64>,
    pub backend: String,
    pub device: String,
    pub precision: String,
    /// Of stepping and its diagnostics in this process; 0 if it took no step.
    pub site_steps_per_second: f64,
    pub wall_seconds: f64,
    #[serde(default)]
    pub phase_seconds: Phases,
}

fn null_as_nan<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<f64, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or(f64::NAN))
}

impl Summary {
    /// All that the checkpoint of linear theory has in place of a tally.
    pub(crate) const STEP_ERROR: &str = "step_error";
    /// The members that a file does not hold.
    pub(crate) const TIMINGS: [&str; 3] =
        ["site_steps_per_second", "wall_seconds", "phase_seconds"];
    pub(crate) fn moment(&self) -> Moment {
        Moment {
            step: self.steps,
            t: self.t,
        }
    }
    /// The summary of the rows that a file holds. Its timings are 0.
    pub fn of_file(run: &RunFile) -> Result<Self> {
        let (mut extremes, mut reached, mut scale_factor) =
            (Extremes::default(), run.config().problem.start(), None);
        for rows in pieces(0..run.rows(Stream::Series), TRANSFER_SITES) {
            let (t, step) = (
                run.series_rows("t", rows.clone())?,
                run.series_rows("step", rows.clone()),
            );
            if run.config().is_linear {
                extremes.energy_error = f64::NAN;
            } else {
                let names = ["energy_error", "hamiltonian_modified", "roughness"];
                let [error, hamiltonian, roughness] =
                    names.map(|name| run.series_rows(name, rows.clone()));
                let (error, hamiltonian, roughness) = (error?, hamiltonian?, roughness?);
                (0..rows.len()).for_each(|row| {
                    extremes.note(t[row], error[row], hamiltonian[row], roughness[row])
                });
            }
            reached = Moment {
                step: step?[rows.len() - 1] as u64,
                t: t[rows.len() - 1],
            };
            if run.measurements().has_series("friedmann_error") {
                let errors = run.series_rows("friedmann_error", rows.clone())?;
                errors
                    .into_iter()
                    .for_each(|error| extremes.note_constraint(error));
            }
            if run.config().problem.is_pointwise() {
                let parts = Energies::NAMES.map(|name| run.series_rows(name, rows.clone()));
                let parts = parts.into_iter().collect::<Result<Vec<_>>>()?;
                let of_row = |row: usize| std::array::from_fn(|part| parts[part][row]);
                (0..rows.len()).for_each(|row| extremes.note_correction(of_row(row)));
            }
            if run.measurements().has_series("scale_factor") {
                scale_factor = run
                    .series_rows("scale_factor", rows.end - 1..rows.end)?
                    .pop();
            }
        }
        // A run can stop between two rows.
        let newest = run
            .checkpoints()
            .into_iter()
            .next()
            .map(|saved| saved.checkpoint);
        if let Some(checkpoint) = newest.as_ref().filter(|newest| newest.step > reached.step) {
            let expansion_state = run.expansion_state_of_checkpoint(checkpoint)?;
            scale_factor = scale_factor.map(|_| expansion_state.scale_factor.value());
            reached = checkpoint.moment();
        }
        let step_error = newest.and_then(|newest| match Tally::restore(&newest) {
            Ok(tally) => Some(tally.pace?.step_error(tally.step)),
            Err(_) => newest.tally.get(Self::STEP_ERROR)?.as_f64(),
        });
        let text = |name| run.attribute(name).unwrap_or_default();
        Ok(Self {
            status: run.status(),
            message: run.attribute("message"),
            failed_at: run.failed_at(),
            stopped_by: run.attribute("stopped_by"),
            output: run.path().to_owned(),
            steps: reached.step,
            t: reached.t,
            step_error,
            max_energy_error: extremes.energy_error,
            max_friedmann_error: extremes.friedmann_error,
            max_step_correction: extremes.step_correction,
            scale_factor,
            max_hamiltonian_error: extremes.hamiltonian_error(),
            onset: extremes.onset,
            backend: text("backend"),
            device: text("device"),
            precision: text("precision"),
            site_steps_per_second: 0.0,
            wall_seconds: 0.0,
            phase_seconds: Phases::default(),
        })
    }
}
