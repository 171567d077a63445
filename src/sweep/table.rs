//! One record for each run, as `summary.csv` and `--json` show it.

use std::io;

use serde_json::{Map, Value, json};

use super::Outcome;
use crate::config::{Key, Setting};

/// Every record of a sweep has the same keys; what does not apply is null.
pub fn records(outcomes: &[Outcome]) -> impl Iterator<Item = Map<String, Value>> {
    let is_plain = outcomes
        .iter()
        .all(|outcome| outcome.config.problem.background.is_the_papers());
    outcomes
        .iter()
        .map(move |outcome| record(outcome, is_plain))
}

/// `is_plain` is whether the whole sweep has the paper's background.
fn record(outcome: &Outcome, is_plain: bool) -> Map<String, Value> {
    let mut record = Map::from_iter([("file".to_owned(), outcome.file_name().into())]);
    let config = &outcome.config;
    let is_shown = |&Setting { key, .. }: &Setting| match key {
        // A config holds the square of the mass.
        Key::Mass => false,
        // The columns of a sweep without it stay where scripts expect them.
        Key::Potential => config.value(key).is_some(),
        Key::Expansion | Key::EquationOfState | Key::PlanckMass | Key::Clock => !is_plain,
        _ => key.is_parameter(),
    };
    for key in Setting::all([config]).into_iter().filter(is_shown) {
        let value = match config.value(&key) {
            Some(toml::Value::Array(_)) => json!(config.value_text(&key)),
            None if matches!(key.key, Key::Expansion | Key::Clock) => {
                json!(config.value_text(&key))
            }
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
    for name in ["max_friedmann_error", "scale_factor"]
        .into_iter()
        .filter(|_| !is_plain)
    {
        record.insert(name.into(), summary[name].clone());
    }
    if let Some(summary) = outcome.summary() {
        record.insert(
            Key::Precision.identifier(),
            summary.precision.clone().into(),
        );
    }
    record.insert("message".into(), json!(outcome.message()));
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
        // A spreadsheet would evaluate a formula such as -x^2; the apostrophe keeps it text.
        Value::String(text)
            if text.starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err() =>
        {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        _ => value.to_string(),
    }
}
