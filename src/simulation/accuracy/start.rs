//! What the first row of a run says of its fields.

use crate::Result;
use crate::model::measurements::series_of;
use crate::model::{Cosmos, FieldMeasurement, PerField, Problem, Row};
use crate::store::RunFile;

#[derive(Debug, Clone, Copy)]
pub struct Start {
    pub(super) step: u64,
    pub(super) cosmos: Cosmos,
    pub(super) fields: PerField<FieldMeasurement>,
}

impl Start {
    pub fn of_row(row: &Row) -> Self {
        Self {
            step: row.step,
            cosmos: row.cosmos,
            fields: row.measured.fields,
        }
    }

    pub(super) fn of_file(run: &RunFile, row: usize) -> Result<Self> {
        let problem = &run.config().problem;
        let equation = &problem.equation;
        let first = |name: &str| Ok(run.series_rows(name, row..row + 1)?[0]);
        let step = first("step")? as u64;
        let stepped = match problem.background.friedmann() {
            Some(_) => Some(Cosmos::new(
                first("scale_factor")?,
                first("hubble")?,
                first("cosmic_time")?,
            )),
            None => None,
        };
        let field = |field| {
            let first = |quantity| first(&series_of(equation, field, quantity));
            Ok(FieldMeasurement {
                kinetic: first("kinetic")?,
                gradient: first("gradient")?,
                mean: first("mean")?,
                rms: first("rms")?,
                min: first("min")?,
                max: first("max")?,
                ..FieldMeasurement::default()
            })
        };
        Ok(Self {
            step,
            cosmos: problem.cosmos(step, stepped),
            fields: (0..equation.field_count())
                .map(field)
                .collect::<Result<_>>()?,
        })
    }

    /// The mean square that one of the energy's parts is half of.
    pub(super) fn mean_square(&self, problem: &Problem, part: f64) -> f64 {
        let volume: f64 = problem.lattice.lengths.iter().product();
        2.0 * part / volume / problem.expansion(self.step).powi(3)
    }
}
