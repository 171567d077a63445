//! The universe that goes with a row, or with a state of the fields.

use std::ops::Range;

use super::RunFile;
use crate::Result;
use crate::model::ExpansionState;
use crate::model::measurements::EXACT_UNIVERSE;
use crate::model::sum::Sum;
use crate::store::{Checkpoint, Stream};

impl RunFile {
    /// `rows` of the series `scale_factor` or `hubble`, which the paper's background leaves out.
    pub fn universe(&self, name: &str, rows: Range<usize>) -> Result<Vec<f64>> {
        if self.measurements().has_series(name) {
            return self.series_rows(name, rows);
        }
        let background = &self.config().problem.background;
        let value = |t| match name {
            "hubble" => background.initial_hubble(),
            _ => background.scale_factor(t),
        };
        Ok(self
            .series_rows("t", rows)?
            .into_iter()
            .map(value)
            .collect())
    }

    /// a and H at a row of the spectra.
    pub fn universe_of_spectrum(&self, row: usize) -> Result<[f64; 2]> {
        let read = |name| Ok(self.column(Stream::Spectra, name, row..row + 1)?[0]);
        if self.measurements().has_series("hubble") {
            return Ok([read("scale_factor")?, read("hubble")?]);
        }
        Ok((self.config().problem.background)
            .scale_factor_and_hubble(read("t")?)
            .into())
    }

    pub fn expansion_state_of_checkpoint(&self, checkpoint: &Checkpoint) -> Result<ExpansionState> {
        let is_coupled = |state: &ExpansionState| {
            state.canonical_hubble.is_some() == self.config().problem.is_coupled()
        };
        self.checked(checkpoint.t, checkpoint.expansion_state.filter(is_coupled))
    }

    pub fn expansion_state_of_snapshot(&self, index: usize) -> Result<ExpansionState> {
        let read = |name| Ok(self.column(Stream::Fields, name, index..index + 1)?[0]);
        let mut stepped = None;
        if self.config().problem.background.friedmann().is_some() {
            let [a_high, a_low, hubble_high, hubble_low] =
                EXACT_UNIVERSE.map(|entry| read(entry.0));
            stepped = Some(ExpansionState {
                scale_factor: Sum::from_parts([a_high?, a_low?]),
                hubble: Sum::from_parts([hubble_high?, hubble_low?]),
                cosmic_time: read("cosmic_time")?.into(),
                ..ExpansionState::default()
            });
        }
        self.checked(read("t")?, stepped)
    }

    fn checked(&self, t: f64, stepped: Option<ExpansionState>) -> Result<ExpansionState> {
        let problem = &self.config().problem;
        let is_sound = |expansion_state: ExpansionState| {
            let scale_factor = expansion_state.scale_factor.value();
            scale_factor > 0.0 && (scale_factor + expansion_state.hubble.value()).is_finite()
        };
        match (problem.background.friedmann(), stepped) {
            (None, _) => Ok(problem.background.expansion_state(t)),
            (_, Some(expansion_state)) if is_sound(expansion_state) => Ok(expansion_state),
            _ => Err(self.damaged("its state lacks a scale factor")),
        }
    }
}
