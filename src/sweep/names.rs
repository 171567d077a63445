//! File names made from what varies, such as `form2_p6_hubble0.001.h5`.

use std::collections::{HashMap, HashSet};

use crate::config::{Config, Key, Setting};
use crate::{Error, Result};

const LONGEST_VALUE: usize = 24;

/// The parameters that are not the same in every config.
pub fn varied_settings<'a>(configs: impl Iterator<Item = &'a Config> + Clone) -> Vec<Setting> {
    let varies = |setting: &Setting| {
        // That a run has a metric to choose is told by its expansion.
        let counts = |value: &String| setting.key != Key::Metric || !value.is_empty();
        let mut values = configs
            .clone()
            .map(|config| config.value_text(setting))
            .filter(counts);
        values
            .next()
            .is_some_and(|first| values.any(|value| value != first))
    };
    let mut settings = Setting::all(configs.clone());
    settings.retain(|setting| setting.key.is_parameter() && varies(setting));
    settings
}

pub fn file_names(configs: &[Config]) -> Result<Vec<String>> {
    let keys = varied_settings(configs.iter());
    let columns: Vec<_> = keys.iter().map(|key| labels(configs, key)).collect();
    let name = |(index, config): (usize, &Config)| {
        let parts = columns.iter().filter_map(|labels| labels[index].as_deref());
        match parts.collect::<Vec<_>>().join("_") {
            stem if stem.is_empty() => config.default_stem() + ".h5",
            stem => stem + ".h5",
        }
    };
    let names: Vec<_> = configs.iter().enumerate().map(name).collect();
    let mut seen = HashSet::new();
    match names.iter().find(|name| !seen.insert(*name)) {
        Some(twice) => Err(Error::input(format!(
            "the lists give the same run twice ({twice}). Remove the repeated value"
        ))),
        None => Ok(names),
    }
}

/// Values that a name cannot hold or tell apart, such as formulas, are numbered instead.
fn labels(configs: &[Config], key: &Setting) -> Vec<Option<String>> {
    let mut name = match &key.member {
        Some(name) if key.key == Key::Set => name.clone(),
        Some(name) => format!("{}-{name}", key.key.name()),
        None => key.key.name().to_owned(),
    };
    // m2 = 1 must not read as m = 21.
    if name.ends_with(|c: char| c.is_ascii_digit()) {
        name.push('=');
    }
    let mut numbers = HashMap::new();
    for config in configs {
        let next = numbers.len() + 1;
        numbers.entry(config.value_text(key)).or_insert(next);
    }
    let shown: HashSet<_> = configs
        .iter()
        .map(|config| config.rounded_text(key))
        .collect();
    let by_value = shown.len() == numbers.len() && shown.iter().all(|value| suits_a_name(value));
    let label = |config: &Config| {
        config.value(key)?;
        Some(if by_value {
            format!("{name}{}", config.rounded_text(key))
        } else {
            format!("{name}{}", numbers[&config.value_text(key)])
        })
    };
    configs.iter().map(label).collect()
}

fn suits_a_name(value: &str) -> bool {
    let is_plain = |c| matches!(c, 'a'..='z' | '0'..='9' | '.' | '-');
    value.len() <= LONGEST_VALUE && value.chars().all(is_plain)
}
