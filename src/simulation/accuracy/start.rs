//! What the first row of a run says of its fields.

use crate::Result;
use crate::model::measurements::series_of;
use crate::model::{FieldMeasurement, PerField, Problem, Row};
use crate::store::{RunFile, Stream};

#[derive(Debug, Clone, Copy)]
pub struct Start {
    pub(super) step: u64,
    pub(super) fields: PerField<FieldMeasurement>,
}

impl Start {
    pub fn of_row(row: &Row) -> Self {
        Self {
            step: row.step,
            fields: row.measured.fields,
        }
    }

    /// `None` for a file without rows.
    pub fn of_file(run: &RunFile) -> Result<Option<Self>> {
        if run.rows(Stream::Series) == 0 {
            return Ok(None);
        }
        let equation = &run.config().problem.equation;
        let first = |name: &str| Ok(run.series_rows(name, 0..1)?[0]);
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
        Ok(Some(Self {
            step: first("step")? as u64,
            fields: (0..equation.field_count())
                .map(field)
                .collect::<Result<_>>()?,
        }))
    }

    /// The mean square that one of the energy's parts is half of.
    pub(super) fn mean_square(&self, problem: &Problem, part: f64) -> f64 {
        let volume: f64 = problem.lattice.lengths.iter().product();
        2.0 * part / volume / problem.expansion(self.step).powi(3)
    }
}
