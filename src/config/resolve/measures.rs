//! The settings of the measures, of what snapshots hold, and of the stop.

use super::names::listed;
use crate::Result;
use crate::config::entry::Entry;
use crate::config::layer::Layer;
use crate::config::{Config, Constant, Key, parse};
use crate::formula::{self, Test, check_name, mentions};
use crate::model::measurements::{DENSITY, Measure};
use crate::model::observables::Observables;
use crate::model::potential::Affine;
use crate::model::{MAX_PAIRS, Measurements, Problem};

const MAX_MEASURES: usize = 16;

/// Of all measures together. They bound the time that a GPU's driver takes to compile them.
const MAX_REDUCTIONS: usize = 32;
const MAX_FUNCTIONS: usize = 32;

/// They may use each other, in any order. Each comes after those that it uses.
pub fn measures(layer: &Layer, problem: &Problem) -> Result<Vec<Measure>> {
    let mut waiting = Vec::new();
    for entry in layer.members(Key::Measure) {
        let (name, text) = (entry.name(), entry.text()?.trim().to_owned());
        if text == "none" {
            continue;
        }
        check_name(name).map_err(|why| entry.error(why))?;
        let is_constant = layer.constants().iter().any(|constant| constant.0 == name);
        if is_constant || name == DENSITY || problem.equation.component_named(name).is_some() {
            return Err(
                entry.error("a field, a constant or the density has that name. Choose another")
            );
        } else if waiting.len() == MAX_MEASURES {
            return Err(entry.error(format!("a run has at most {MAX_MEASURES} measures")));
        }
        waiting.push((entry, text));
    }
    if waiting.is_empty() {
        return Ok(Vec::new());
    }
    let mut observables = Observables::new(problem);
    let (mut measures, mut earlier) = (Vec::new(), Vec::new());
    let of_the_potential = observables.graph.functions();
    while !waiting.is_empty() {
        let is_ready = |(own, text): &(&Entry, String)| {
            let uses =
                |other: &Entry| other.name() != own.name() && formula::uses(text, other.name());
            !waiting.iter().any(|(other, _)| uses(other))
        };
        let circular = || {
            waiting[0]
                .0
                .error("it depends on measures that use each other. Write one of them out")
        };
        let (entry, text) = waiting.remove(waiting.iter().position(is_ready).ok_or_else(circular)?);
        let value = formula::measure(&text, &mut observables, layer.scope(&[]), &earlier).map_err(
            |why| {
                entry.origin.error(format!(
                    "the formula for the measure {} {why}",
                    entry.name()
                ))
            },
        )?;
        if observables.reduction_count() > MAX_REDUCTIONS
            || observables.graph.functions() > of_the_potential + MAX_FUNCTIONS
        {
            return Err(entry.error(format!(
                "all measures together may have at most {MAX_REDUCTIONS} of mean, at, area and string_length, and {MAX_FUNCTIONS} functions such as exp and sin. Record the others in a branch"
            )));
        }
        let varies = observables.varies(&value);
        earlier.push((entry.name(), value));
        measures.push(Measure {
            name: entry.name().to_owned(),
            text,
            varies,
        });
    }
    Ok(measures)
}

/// What `--snapshot-fields` names, in the order of the file; `None` for the default.
pub fn snapshot_fields(
    layer: &Layer,
    problem: &Problem,
    measures: &[Measure],
) -> Result<Option<Vec<String>>> {
    let Some(names) = listed(layer, Key::SnapshotFields, 3 * MAX_PAIRS + MAX_MEASURES)? else {
        return Ok(None);
    };
    let equation = &problem.equation;
    let state: Vec<_> = equation
        .components()
        .map(|one| equation.component_name(one))
        .collect();
    let varying = measures
        .iter()
        .filter(|measure| measure.varies)
        .map(|measure| measure.name.clone());
    let mut known: Vec<_> = state
        .iter()
        .cloned()
        .chain([DENSITY.to_owned()])
        .chain(
            equation
                .gauge_quantities()
                .into_iter()
                .map(|(name, _)| name)
                .filter(|name| !state.contains(name)),
        )
        .chain(varying)
        .collect();
    let Some(unknown) = names.iter().find(|name| !known.contains(name)) else {
        known.retain(|name| names.contains(name));
        return Ok((known != state).then_some(known));
    };
    let fault = match measures.iter().any(|measure| measure.name == *unknown) {
        true => "is one number for the whole lattice, which the series hold",
        false => "is no field, momentum or measure",
    };
    let why = format!(
        "`{}` {fault}. Choose from {}",
        unknown.escape_debug(),
        known.join(", ")
    );
    Err(layer.error(Key::SnapshotFields, why))
}

pub fn stop_when(layer: &Layer) -> Result<Option<String>> {
    let text = layer.given(Key::StopWhen, |text| Ok(text.trim().to_owned()))?;
    Ok(text.filter(|text| !parse::is_one_of(text, &["never"])))
}

/// Refuses a test that `config` has no series for.
pub fn check_stop(layer: &Layer, config: &Config) -> Result<()> {
    let parsed = config.parsed_stop(&config.measurements()).transpose();
    parsed
        .map(drop)
        .map_err(|why| layer.error(Key::StopWhen, format!("the test {why}")))
}

impl Config {
    /// The observables of its measures, with the value of each.
    pub(crate) fn observables(&self) -> (Observables, Vec<Affine>) {
        let (mut observables, mut earlier) = (Observables::new(&self.problem), Vec::new());
        for Measure { name, text, .. } in &self.measures {
            let value =
                self.in_scope(|scope| formula::measure(text, &mut observables, scope, &earlier));
            earlier.push((
                name.as_str(),
                value.expect("a config's measures have been checked"),
            ));
        }
        (
            observables,
            earlier.into_iter().map(|(_, value)| value).collect(),
        )
    }

    /// The test of `--stop-when`, on the series of `measurements` and then a and H.
    pub(crate) fn stop(&self, measurements: &Measurements) -> Option<Test> {
        self.parsed_stop(measurements)?.ok()
    }

    fn parsed_stop(
        &self,
        measurements: &Measurements,
    ) -> Option<std::result::Result<Test, String>> {
        let text = self.stop_when.as_ref()?;
        let is_free = |name: &&str| self.problem.equation.field_named(name).is_none();
        let universe = ["a", "H"].map(|name| Some(name).filter(is_free).unwrap_or(""));
        let names = [&measurements.series_names()[..], &universe].concat();
        Some(Test::parse(text, &Constant::pairs(&self.constants), &names))
    }

    /// A note for each built-in name that a measure, the damping or the stop uses, where it is the user's own.
    pub(crate) fn hidden_names(&self) -> Vec<String> {
        let measurements = self.measurements();
        let of_the_stop = [&measurements.series_names()[..], &["a", "H"]].concat();
        let measures = self
            .measures
            .iter()
            .map(|measure| (&measure.text, &formula::OF_A_MEASURE[..]));
        let texts = measures.chain(self.stop_when.iter().map(|text| (text, &of_the_stop[..])));
        let damping = self
            .problem
            .equation
            .damping
            .iter()
            .flat_map(|damping| &damping.text);
        let texts = texts.chain(damping.map(|text| (text, &formula::OF_THE_BACKGROUND[..])));
        let used = texts.flat_map(|(text, names)| names.iter().filter(|name| mentions(text, name)));
        let note = |name: &&str| {
            let is_constant = self.constants.iter().any(|constant| constant.name == *name);
            let is_measure = formula::OF_A_MEASURE.contains(name)
                && self.measures.iter().any(|measure| measure.name == *name);
            let kind = self
                .problem
                .equation
                .field_named(name)
                .map(|_| "field")
                .or(is_constant.then_some("constant"))
                .or(is_measure.then_some("measure"))?;
            Some(format!(
                "in --measure, --damping and --stop-when, `{name}` is your {kind}, which hides the built-in name"
            ))
        };
        let notes: std::collections::BTreeSet<_> = used.filter_map(note).collect();
        notes.into_iter().collect()
    }
}
