//! File names made from what varies, such as `form2_p6_hubble0.001.h5`.

use std::collections::HashSet;

use crate::config::{Config, Key};
use crate::{Error, Result};

const LONGEST_VALUE: usize = 24;

/// The parameters that are not the same in every config.
pub fn varied_keys<'a>(configs: impl Iterator<Item = &'a Config> + Clone) -> Vec<Key> {
    let varies = |key: &Key| {
        let mut values = configs.clone().map(|config| config.value_text(*key));
        values
            .next()
            .is_some_and(|first| values.any(|value| value != first))
    };
    let parameters = Key::ALL.iter().copied().filter(|key| key.is_parameter());
    parameters.filter(varies).collect()
}

pub fn file_names(configs: &[Config]) -> Result<Vec<String>> {
    let keys = varied_keys(configs.iter());
    let columns: Vec<_> = keys.into_iter().map(|key| labels(configs, key)).collect();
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

/// Values that a file name cannot hold, such as formulas, are numbered instead.
fn labels(configs: &[Config], key: Key) -> Vec<Option<String>> {
    let values: Vec<_> = configs
        .iter()
        .map(|config| config.value_text(key))
        .collect();
    let is_plain = |value: &String| {
        value.len() <= LONGEST_VALUE
            && value
                .chars()
                .all(|c| matches!(c, 'a'..='z' | '0'..='9' | '.' | '-'))
    };
    let all_plain = values.iter().all(is_plain);
    let mut distinct = Vec::new();
    let label = |value: String| {
        if !distinct.contains(&value) {
            distinct.push(value.clone());
        }
        let number = 1 + distinct.iter().position(|known| *known == value)?;
        let shown = if all_plain {
            value.clone()
        } else {
            number.to_string()
        };
        (!value.is_empty()).then(|| format!("{}{shown}", key.name()))
    };
    values.into_iter().map(label).collect()
}
