//! One record for each run, as `summary.csv` and `--json` show it.

use std::io;

use serde_json::{Map, Value, json};

use super::Outcome;
use crate::config::{Column, Key, Setting};
use crate::model::Stepper;
use crate::paths;

/// Every record of a sweep has the same keys; what does not apply is null.
pub fn records(outcomes: &[Outcome]) -> impl Iterator<Item = Map<String, Value>> {
    let is_plain = outcomes
        .iter()
        .all(|outcome| outcome.config.problem.background.is_the_papers());
    let is_implicit =
        (outcomes.iter()).all(|outcome| outcome.config.problem.stepper == Stepper::Implicit);
    let configs = || outcomes.iter().map(|outcome| &outcome.config);
    let mut settings = Setting::all(configs());
    settings.retain(|Setting { key, member }| {
        let is_set = || member.is_some() || configs().any(|config| config.value(*key).is_some());
        key.is_parameter()
            && match key.declaration().column {
                Column::Always => true,
                Column::IfSet => is_set(),
                Column::BeyondThePapersBackground => {
                    !is_plain || *key == Key::PlanckMass && is_set()
                }
                Column::BeyondThePapersStepper => !is_implicit,
            }
    });
    (outcomes.iter()).map(move |outcome| record(outcome, &settings, is_plain, is_implicit))
}

/// `is_plain` is whether the whole sweep has the paper's background, and `is_implicit` its stepper.
fn record(
    outcome: &Outcome,
    settings: &[Setting],
    is_plain: bool,
    is_implicit: bool,
) -> Map<String, Value> {
    let mut record = Map::from_iter([("file".to_owned(), outcome.file_name().into())]);
    let config = &outcome.config;
    for key in settings {
        let value = match config.value(key) {
            Some(toml::Value::Array(_)) => json!(config.value_text(key)),
            Some(toml::Value::String(text)) => config.number(key).map_or(json!(text), Value::from),
            value => json!(value),
        };
        record.insert(key.identifier(), value);
    }
    record.insert("status".into(), outcome.status_name().into());
    let summary = json!(outcome.summary());
    for name in [
        "steps",
        "t",
        "max_energy_error",
        "max_hamiltonian_error",
        "onset",
    ] {
        record.insert(name.into(), summary[name].clone());
    }
    for (name, is_left_out) in [
        ("max_friedmann_error", is_plain),
        ("scale_factor", is_plain),
        ("max_step_correction", is_implicit),
    ] {
        if !is_left_out {
            record.insert(name.into(), summary[name].clone());
        }
    }
    if let Some(summary) = outcome.summary() {
        record.insert(
            Key::Precision.identifier(),
            summary.precision.clone().into(),
        );
    }
    let message = (outcome.message()).map(|text| paths::stored_message(&text, outcome.path()));
    record.insert("message".into(), json!(message));
    record.insert("failed_at".into(), summary["failed_at"].clone());
    record.insert("step_error".into(), summary["step_error"].clone());
    if config.stop_when.is_some() {
        record.insert("stopped_by".into(), summary["stopped_by"].clone());
        // Without a stop, `t` is only a bound on this.
        let stopped = outcome
            .summary()
            .filter(|summary| summary.stopped_by.is_some());
        record.insert("stopped_at".into(), json!(stopped.map(|summary| summary.t)));
    }
    record
}

pub fn to_csv(outcomes: &[Outcome]) -> io::Result<Vec<u8>> {
    let mut table = csv::Writer::from_writer(Vec::new());
    for (index, record) in records(outcomes).enumerate() {
        if index == 0 {
            table.write_record(record.keys())?;
        }
        table.write_record(record.values().map(cell))?;
    }
    table.into_inner().map_err(csv::IntoInnerError::into_error)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => crate::text::spreadsheet_text(text),
        _ => value.to_string(),
    }
}
