//! From text to a [`Config`]: every default and every check.

mod background;
mod changing;
mod constants;
mod equation;
mod initial;
mod lineage;
mod measures;
mod problem;
mod schedule;

pub use constants::unused as unused_constants;
pub use equation::field_names;
pub use initial::Inputs;
pub use lineage::recorded_origin;
pub use problem::countable;

use super::entry::{Entry, Origin};
use super::initial::Initial;
use super::layer::Layer;
use super::table::Table;
use super::{Config, Constant, Key, Shape, parse};
use crate::Result;
use crate::backend::{BackendChoice, Hardware};
use crate::formula::mentions;
use crate::model::{Equation, Form, Lattice, Problem};
use crate::notice::Notice;
use crate::text::rounded;

/// More than any machine has cores; starting this many would exhaust the system instead.
const MAX_THREADS: u64 = 4096;

/// The constants and the tables, and `layer` with them at hand.
fn prepared(layer: &Layer) -> Result<(Vec<Constant>, Vec<Table>, Layer)> {
    layer.refuse_rivals()?;
    let (constants, (tables, _)) = (constants::constants(layer)?, changing::tables(layer)?);
    let layer = layer.knowing(Constant::pairs(&constants), Table::pairs(&tables));
    Ok((constants, tables, layer))
}

/// What was passed over in the tables that the user has just given.
pub fn notices_of_tables(layer: &Layer) -> Result<Vec<Notice>> {
    let is_unused = |table: &&Entry| {
        table.origin != Origin::Stored
            && table.items != ["none"]
            && !layer
                .formulas()
                .any(|(_, text)| mentions(text, table.name()))
    };
    let unused = layer.members(Key::Table).filter(is_unused);
    let unused = unused.map(|entry| {
        Notice::warning(format!(
            "{} has no effect: no formula uses it",
            entry.located()
        ))
    });
    Ok(changing::tables(layer)?
        .1
        .into_iter()
        .map(Notice::note)
        .chain(unused)
        .collect())
}

/// What is needed to open the input files of a new run.
pub fn start(layer: &Layer) -> Result<(Equation, Initial)> {
    constants::refuse_misplaced_keys(layer)?;
    let (.., layer) = prepared(layer)?;
    let equation = equation::equation(&layer, &background::background(&layer)?)?;
    let initial = initial::initial(&layer, &equation, Inputs::Read)?;
    Ok((equation, initial))
}

/// Also returns the notices that the user should see.
pub fn config(layer: &Layer, inputs: Inputs) -> Result<(Config, Vec<String>)> {
    with_shape(layer, inputs, None)
}

/// As [`config`], on the lattice of an initial file.
pub fn with_shape(
    layer: &Layer,
    inputs: Inputs,
    file: Option<Shape>,
) -> Result<(Config, Vec<String>)> {
    let mut notices = Vec::new();
    let (constants, tables, layer) = prepared(layer)?;
    let layer = &layer;
    let mut problem = problem::problem(layer, problem::lattice(layer, file)?)?;
    let initial = initial::initial(layer, &problem.equation, inputs)?;
    let lineage = lineage::lineage(layer, inputs, &mut problem)?;
    let measures = measures::measures(layer, &problem)?;
    let config = Config {
        schedule: schedule::schedule(layer, &problem, &measures, &mut notices)?,
        fields_with_xi: (layer
            .members(Key::Xi)
            .filter_map(|entry| problem.equation.field_named(entry.name())))
        .collect(),
        stop_when: measures::stop_when(layer)?,
        measures,
        hardware: hardware(layer)?,
        output: layer.path(Key::Output)?,
        force: layer.switch(Key::Force)?,
        problem,
        constants,
        tables,
        initial,
        lineage,
    };
    if let Some(name) = config.measurements().clash() {
        let why = format!("the file would have two datasets called `{name}`. Choose another name");
        let is_its = |entry: &&Entry| name.starts_with(entry.name());
        let measure = layer.members(Key::Measure).filter(is_its).last();
        return Err(
            measure.map_or_else(|| layer.error(Key::Fields, &why), |entry| entry.error(&why))
        );
    }
    measures::check_stop(layer, &config)?;
    changing::check_times(layer, &config)?;
    config.refuse_overwriting(config.input_files())?;
    notices.extend(printed_form_warning(&config.problem.equation));
    if inputs == Inputs::Read && config.initial.noise.is_some() {
        notices.extend(idle_length_warning(&config.problem.lattice));
    }
    Ok((config, notices))
}

/// The problem alone, on the lattice that `layer` gives and counted from t = 0.
pub fn problem_of(layer: &Layer) -> Result<Problem> {
    let (.., layer) = prepared(layer)?;
    problem::problem(&layer, problem::lattice(&layer, None)?)
}

fn hardware(layer: &Layer) -> Result<Hardware> {
    let backend = layer.value(Key::Backend, parse::word)?;
    let adapter = if backend == BackendChoice::Cpu {
        layer.refuse_idle(&[Key::Adapter], Key::Backend, "with --backend cpu")?;
        None
    } else {
        layer.given(Key::Adapter, |text| match text.trim() {
            "" => Err("expected an index or part of a name from `kgds-gpu devices`".into()),
            name => Ok(name.to_owned()),
        })?
    };
    let threads = layer.unless(Key::Threads, &["all", "auto"], |text| {
        parse::whole(text, 1..=MAX_THREADS)
    })?;
    Ok(Hardware {
        backend,
        adapter,
        threads: threads.map(|threads| threads as usize),
        precision: layer.value(Key::Precision, parse::word)?,
    })
}

fn printed_form_warning(equation: &Equation) -> Option<String> {
    let p = equation
        .potential
        .written_terms()?
        .active_powers()
        .map(|term| term.p)
        .max()?;
    (equation.form == Form::Three && p != 2).then(|| {
        format!(
            "Form III as the paper prints it makes the nonlinear term 2^(p-2) = {} times too strong at p = {p}, so it solves a different equation. --form 3c has the corrected coefficient",
            equation.form.power_excess(p)
        )
    })
}

/// A random field is normalised by the whole volume, which few expect of a line or a plane.
fn idle_length_warning(lattice: &Lattice) -> Option<String> {
    let is_idle = |axis: &usize| lattice.sites[*axis] == 1;
    let idle = (0..3).filter(is_idle).map(|axis| lattice.lengths[axis]);
    let factor = rounded(idle.product::<f64>().powf(-0.5));
    let dimensions = lattice.active_axes().count();
    (factor != "1" && dimensions > 0).then(|| {
        let plain = [0, 1, 2].map(|axis| if is_idle(&axis) { 1.0 } else { lattice.lengths[axis] });
        format!(
            "the noise is spread over the whole box of {}, axes of one site included, so it is {factor} times as large as in {dimensions}D. For that, use --length {}",
            lattice.lengths.map(rounded).join("x"),
            plain.map(rounded).join("x")
        )
    })
}
