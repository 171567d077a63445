//! A run's settings after parsing, defaulting and checking.

use super::initial::{Base, Initial, NoiseShape};
use super::{Key, Schedule};
use std::path::{Path, PathBuf};

use crate::backend::Hardware;
use crate::formula::Scope;
use crate::model::measurements::{Extras, Measure};
use crate::model::{Boundary, Measurements, Order, Problem};
use crate::table::{Function, TableFile};
use crate::{Error, Result};

/// The settings of one run. Only valid ones can be made.
#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    pub(crate) problem: Problem,
    pub(crate) stepping: Stepping,
    /// Whether linear theory takes the place of the lattice.
    pub(crate) is_linear: bool,
    /// Whether the metric is homogeneous only because the fields do not inflate by the end.
    pub(crate) is_metric_open: bool,
    pub(crate) allows_unresolved: bool,
    /// In the order of their names.
    pub(crate) constants: Vec<Constant>,
    pub(crate) tables: Vec<Function>,
    /// The fields that `--xi` names. A ξ of 0 stays in the config, as one value of a sweep.
    pub(crate) fields_with_xi: Vec<usize>,
    /// So do other numbers that were given but leave the run as it is, such as a damping of 0.
    pub(crate) idle_numbers: Vec<(Key, f64)>,
    /// What `--boundary` says of each axis. If that is periodic, data are taken whether or not they join up.
    pub(crate) given_boundaries: [Option<Boundary>; 3],
    pub(crate) initial: Initial,
    /// `None` for a run that starts from its initial data.
    pub(crate) lineage: Option<Lineage>,
    /// Each after those that it uses.
    pub(crate) measures: Vec<Measure>,
    pub(crate) stop_when: Option<String>,
    pub(crate) schedule: Schedule,
    pub(crate) hardware: Hardware,
    /// `None` asks for a free name made from the parameters.
    pub(crate) output: Option<PathBuf>,
    pub(crate) force: bool,
}

/// What `--set` gave.
#[derive(Debug, Clone, PartialEq)]
pub struct Constant {
    pub name: String,
    pub value: f64,
    /// Kept if it names other constants, so that it follows them in a branch.
    pub formula: Option<String>,
}

impl Constant {
    /// As formulas take them.
    pub fn pairs(constants: &[Self]) -> Vec<(String, f64)> {
        let pair = |constant: &Self| (constant.name.clone(), constant.value);
        constants.iter().map(pair).collect()
    }
}

/// Where a branch came from. Nothing needs the parent once the branch has its file.
#[derive(Debug, Clone, PartialEq)]
pub struct Lineage {
    /// The parent's path.
    pub parent: String,
    pub parent_sites: [usize; 3],
}

/// Who chooses the step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stepping {
    /// It is the problem's.
    Given,
    /// Likewise, but the stepper was left open, and is explicit only if that proves stable.
    GivenIfStable,
    /// The problem's step only serves to measure the first state.
    Automatic { accuracy: f64, chooses_order: bool },
}

impl Config {
    /// That of an automatic step.
    pub(crate) fn accuracy(&self) -> Option<f64> {
        match self.stepping {
            Stepping::Automatic { accuracy, .. } => Some(accuracy),
            _ => None,
        }
    }

    /// The orders in time that the run may take.
    pub(crate) fn orders(&self) -> Vec<Order> {
        let is_open = matches!(
            self.stepping,
            Stepping::Automatic {
                chooses_order: true,
                ..
            }
        );
        // The sixth order needs kicks that do not depend on the velocities.
        let has_plain_kicks = !self.problem.is_damped() && !self.problem.has_a_linear_metric();
        match is_open && self.problem.is_explicit() && has_plain_kicks {
            true => vec![Order::Fourth, Order::Sixth],
            false => vec![self.problem.time_order],
        }
    }

    /// The time at a mark of the [`Schedule`].
    pub(crate) fn time_at(&self, mark: f64) -> f64 {
        match self.schedule.counts_steps {
            true => self.problem.time(mark as u64),
            false => mark,
        }
    }

    /// The time between two marks that are this far apart.
    pub(crate) fn duration(&self, marks: f64) -> f64 {
        match self.schedule.counts_steps {
            true => self.problem.duration(marks as u64),
            false => marks,
        }
    }

    pub(crate) fn end_time(&self) -> f64 {
        self.time_at(self.schedule.end)
    }
    /// Calls `work` with what its formulas may refer to.
    pub(crate) fn in_scope<T>(&self, work: impl FnOnce(Scope) -> T) -> T {
        work(Scope {
            constants: &Constant::pairs(&self.constants),
            fields: &self.problem.equation.field_names(),
            tables: &Function::pairs(&self.tables),
            is_radial: self.problem.lattice.radial.is_some(),
        })
    }

    /// What a new run records.
    pub(crate) fn measurements(&self) -> Measurements {
        (self.possible_measurements()).without(&Measurements::retired(&self.problem))
    }

    /// The same with all that a file of an earlier release may hold.
    pub(crate) fn possible_measurements(&self) -> Measurements {
        let extras = Extras {
            is_linear: self.is_linear,
            dt: self.accuracy().is_some(),
            bubbles: self.initial.bubbles.is_some(),
            spectra: self.schedule.spectrum_every.is_some(),
            density: self.schedule.snapshot_density,
            snapshot_fields: self.schedule.snapshot_fields.as_deref(),
            measures: &self.measures,
        };
        Measurements::of(&self.problem, extras)
    }

    /// Whether snapshots have every field and momentum, at every site.
    pub(crate) fn snapshots_are_whole(&self) -> bool {
        let (schedule, equation) = (&self.schedule, &self.problem.equation);
        let has_all = |names: &Vec<String>| {
            (equation.components()).all(|one| names.contains(&equation.component_name(one)))
        };
        (schedule.snapshot_stride == 1 || self.problem.lattice.site_count() == 1)
            && schedule.snapshot_fields.as_ref().is_none_or(has_all)
    }

    /// Whether a run can go on from a snapshot, to the bit.
    pub(crate) fn snapshots_hold_the_state(&self) -> bool {
        self.snapshots_are_whole()
            && !self.schedule.has_rounded_snapshots
            && self.problem.waves.is_none()
            && !(self.problem.equation.gauge.as_ref()).is_some_and(|gauge| gauge.changes_in_time())
            && !self.problem.is_coupled()
            && !self.problem.has_a_linear_metric()
    }

    /// The files that the initial data are read from.
    pub(crate) fn input_files(&self) -> impl Iterator<Item = PathBuf> {
        let fields = match &self.initial.base {
            Base::File(files) => [Some(&files.fields), files.momenta.as_ref()],
            _ => [None; 2],
        };
        let table = match self.initial.noise.as_ref().map(|noise| &noise.shape) {
            Some(NoiseShape::Table(path)) => Some(path.as_path()),
            _ => None,
        };
        let fields = fields.into_iter().flatten();
        let tables = self.tables.iter().filter_map(|table| table.origin.as_ref());
        let tables = tables.map(Path::new).chain(table);
        let fields = fields.map(|location| location.split().0.to_owned());
        fields.chain(tables.map(|location| TableFile::at(location).path))
    }

    /// Even `force` must not replace a file that is needed to repeat the run.
    pub(crate) fn refuse_overwriting(
        &self,
        inputs: impl IntoIterator<Item = PathBuf>,
    ) -> Result<()> {
        let Some(Ok(output)) = self.output.as_ref().map(|path| path.canonicalize()) else {
            return Ok(());
        };
        match inputs
            .into_iter()
            .find(|input| input.canonicalize().is_ok_and(|input| input == output))
        {
            Some(input) => Err(Error::input(format!(
                "{} is both an input and the output of this run. Give --output another name",
                input.display()
            ))),
            None => Ok(()),
        }
    }
}
