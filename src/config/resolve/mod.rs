//! From text to a [`Config`]: every default and every check.

mod background;
mod bubbles;
mod changing;
mod constants;
mod equation;
mod gauge;
mod geometry;
mod initial;
mod lineage;
mod linear;
mod measures;
mod metric;
mod mistakes;
mod names;
mod problem;
mod schedule;
mod stepping;

pub use constants::unused as unused_constants;
pub use equation::field_names;
pub use initial::Inputs;
pub use lineage::recorded_origin;
pub use mistakes::{refuse_idle_constants, refuse_mistakes};
pub use problem::countable;
pub use stepping::PAPERS_STEP;

use super::entry::{Entry, Origin};
use super::initial::Initial;
use super::layer::Layer;
use super::{Config, Constant, Key, Shape, Stepping, parse};
use crate::Result;
use crate::backend::{BackendChoice, Hardware};
use crate::formula::mentions;
use crate::model::{Equation, Form, Lattice, Problem};
use crate::notice::Notice;
use crate::table::Function;

/// More than any machine has cores; starting this many would exhaust the system instead.
const MAX_THREADS: u64 = 4096;

/// The constants and the tables, and `layer` with them at hand.
fn prepared(layer: &Layer) -> Result<(Vec<Constant>, Vec<Function>, Layer)> {
    layer.refuse_rivals()?;
    let (constants, (tables, _)) = (constants::constants(layer)?, changing::tables(layer)?);
    let layer = layer.knowing(Constant::pairs(&constants), Function::pairs(&tables));
    Ok((constants, tables, linear::adapted(layer)?))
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
    // The files have yet to say what the lattice is.
    let any_lattice = Lattice {
        sites: [2; 3],
        radial: geometry::radial(&layer)?,
        ..Lattice::POINT
    };
    let equation = equation::equation(&layer, &background::background(&layer)?, &any_lattice)?;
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
    let (mut problem, stepping) = problem::problem(layer, problem::lattice(layer, file)?)?;
    let initial = initial::initial(layer, &problem.equation, inputs)?;
    let lineage = lineage::lineage(layer, inputs, &mut problem)?;
    let measures = measures::measures(layer, &problem)?;
    let config = Config {
        schedule: schedule::schedule(layer, &problem, stepping, &measures, &mut notices)?,
        stepping,
        is_linear: layer.switch(Key::Linear)?,
        is_metric_open: problem.background.friedmann().is_some() && !layer.has(Key::Metric),
        allows_unresolved: layer.switch(Key::AllowUnresolved)?,
        fields_with_xi: (layer
            .members(Key::Xi)
            .filter_map(|entry| problem.equation.field_named(entry.name())))
        .collect(),
        idle_numbers: idle_numbers(layer, &problem)?,
        given_boundaries: layer.value(Key::Boundary, parse::boundary)?,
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
    gauge::check(layer, &config)?;
    geometry::check(layer, &config)?;
    bubbles::check(layer, &config)?;
    linear::check(layer, &config)?;
    measures::check_stop(layer, &config)?;
    changing::check_times(layer, &config)?;
    config.refuse_overwriting(config.input_files())?;
    notices.extend(printed_form_warning(&config.problem.equation));
    Ok((config, notices))
}

/// The zeros that turn something off, and what goes with them.
fn idle_numbers(layer: &Layer, problem: &Problem) -> Result<Vec<(Key, f64)>> {
    let mut keys = vec![Key::Damping, Key::Absorb, Key::Relax];
    keys.extend(
        problem
            .equation
            .potential
            .written_terms()
            .map(|_| Key::Cosine),
    );
    keys.retain(|&key| layer.is_zero(key));
    let mut numbers: Vec<_> = keys.iter().map(|&key| (key, 0.0)).collect();
    if keys.contains(&Key::Cosine) {
        let scale = layer.value(Key::CosineScale, parse::scale)?;
        numbers.push((Key::CosineScale, scale));
    }
    Ok(numbers)
}

/// The problem alone, on the lattice that `layer` gives and counted from t = 0.
pub fn problem_of(layer: &Layer) -> Result<Problem> {
    problem_and_stepping(layer).map(|(problem, _)| problem)
}

pub fn stepping_of(layer: &Layer) -> Result<Stepping> {
    problem_and_stepping(layer).map(|(_, stepping)| stepping)
}

fn problem_and_stepping(layer: &Layer) -> Result<(Problem, Stepping)> {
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
