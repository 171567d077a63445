//! A [`Config`]'s values as the resolved TOML shows them. Each one parses back to the same bits.

use std::path::Path;
use std::time::Duration;

use toml::Value;

use super::initial::{Base, NoiseShape};
use super::keys::Kind;
use super::parse::{self, Word};
use super::resolve::schedule::whole_steps;
use super::{Config, Key};
use crate::model::{Order, Power};
use crate::text;

pub fn document(config: &Config) -> String {
    let mut document = String::new();
    let mut heading = Key::ALL[0].declaration().heading;
    for &key in Key::ALL {
        let Some(value) = config.value(key) else {
            continue;
        };
        if std::mem::replace(&mut heading, key.declaration().heading) != heading {
            document.push('\n');
        }
        document.push_str(&format!("{} = {}\n", key.identifier(), literal(&value)));
    }
    document
}

fn literal(value: &Value) -> String {
    match value {
        // The TOML library would spell out every zero of 1e-300.
        Value::Float(number) => format!("{number:?}"),
        // It would also spread a string over lines. JSON's escapes are TOML's, but for DEL.
        Value::String(text) => serde_json::json!(text)
            .to_string()
            .replace('\x7f', "\\u007f"),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(literal).collect();
            format!("[{}]", items.join(", "))
        }
        _ => value.to_string(),
    }
}

/// `value` without TOML's quotes and brackets.
pub fn plain(key: Key, value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Float(number) => format!("{number:?}").trim_end_matches(".0").to_owned(),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(|item| plain(key, item)).collect();
            items.join(if key.kind() == Kind::Axes { "x" } else { " " })
        }
        _ => value.to_string(),
    }
}

pub fn omitted(_: &Config) -> Option<Value> {
    None
}

pub fn real(number: f64) -> Option<Value> {
    Some(number.into())
}

pub fn real_or_auto(number: Option<f64>) -> Option<Value> {
    Some(number.map_or("auto".into(), Value::from))
}

/// TOML's integers end at 2^63, so a larger seed is written as a string.
pub fn whole(number: impl ToString) -> Option<Value> {
    let digits = number.to_string();
    Some(digits.parse().map_or(digits.into(), Value::Integer))
}

pub fn word(choice: impl Word) -> Option<Value> {
    Some(choice.word().into())
}

pub fn order(order: Order) -> Option<Value> {
    whole(order.word())
}

pub fn terms(powers: &[Power]) -> Option<Value> {
    let terms = powers
        .iter()
        .map(|Power { lambda, p }| format!("{lambda:?}:{p}").into());
    (!powers.is_empty()).then(|| Value::Array(terms.collect()))
}

pub fn grid(sites: [usize; 3]) -> Option<Value> {
    Some(Value::Array(sites.into_iter().filter_map(whole).collect()))
}

/// As `--grid` takes them, without the trailing axes of one site.
pub fn sites(sites: [usize; 3]) -> String {
    let last = sites.iter().rposition(|&count| count > 1).unwrap_or(0);
    let sizes = sites[..=last].iter().map(usize::to_string);
    sizes.collect::<Vec<_>>().join("x")
}

pub fn lengths(lengths: [f64; 3]) -> Option<Value> {
    Some(lengths.to_vec().into())
}

/// `exact` without its rounding error, where that means the `same`.
fn tidy(exact: f64, same: impl Fn(f64) -> bool) -> Option<Value> {
    let tidy = text::rounded(exact).parse().ok();
    real(tidy.filter(|&tidy| same(tidy)).unwrap_or(exact))
}

pub fn time(Config { problem, .. }: &Config, step: u64) -> Option<Value> {
    tidy(problem.time(step), |t| problem.step_at(t) == Some(step))
}

pub fn cadence(Config { problem, .. }: &Config, steps: Option<u64>) -> Option<Value> {
    steps.map_or(Some("never".into()), |steps| {
        let same = |time| whole_steps(time, problem.dt) == Some(steps);
        tidy(problem.duration(steps), same)
    })
}

pub fn branch_time(config: &Config) -> Option<Value> {
    config.lineage.as_ref()?;
    time(config, config.schedule.first_step)
}

pub fn origin(config: &Config) -> Option<Value> {
    config.lineage.as_ref()?;
    let origin = config.problem.background.origin();
    let (t, scale_factor) = (origin.t.into(), origin.scale_factor.into());
    Some(Value::Array(vec![whole(origin.step)?, t, scale_factor]))
}

pub fn snapshot_stride(config: &Config) -> Option<Value> {
    config.schedule.snapshot_every?;
    whole(config.schedule.snapshot_stride)
}

pub fn span(span: Duration) -> Option<Value> {
    Some(parse::span_text(span).into())
}

fn path(path: &Path) -> Option<Value> {
    Some(path.to_string_lossy().as_ref().into())
}

pub fn amplitude(config: &Config) -> Option<Value> {
    match config.initial.base {
        Base::Wave { amplitude } => real(amplitude),
        _ => None,
    }
}

pub fn initial_file(config: &Config) -> Option<Value> {
    match &config.initial.base {
        Base::File(files) => path(&files.fields.0),
        _ => None,
    }
}

pub fn initial_momenta(config: &Config) -> Option<Value> {
    match &config.initial.base {
        Base::File(files) => path(&files.momenta.as_ref()?.0),
        _ => None,
    }
}

/// The formula for φ (0) or ψ (1).
pub fn formula(config: &Config, field: usize) -> Option<Value> {
    match &config.initial.base {
        Base::Formulas { phi, psi } => [phi, psi][field].clone().map(Value::from),
        _ => None,
    }
}

pub fn noise_shape(config: &Config) -> Option<Value> {
    word(match config.initial.noise.as_ref()?.shape {
        NoiseShape::Vacuum => parse::NoiseKind::Vacuum,
        NoiseShape::PowerLaw { .. } => parse::NoiseKind::PowerLaw,
        NoiseShape::Table(_) => parse::NoiseKind::Table,
    })
}

pub fn noise_index(config: &Config) -> Option<Value> {
    match config.initial.noise.as_ref()?.shape {
        NoiseShape::PowerLaw { index } => real(index),
        _ => None,
    }
}

pub fn noise_table(config: &Config) -> Option<Value> {
    match &config.initial.noise.as_ref()?.shape {
        NoiseShape::Table(file) => path(file),
        _ => None,
    }
}
