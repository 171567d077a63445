//! A [`Config`] as text: the resolved TOML, JSON, and single settings.

use std::collections::BTreeSet;

use toml::Value;

use super::keys::{Key, Kind, Setting};
use super::{Config, values};
use crate::text;

impl Config {
    /// Every setting, with defaults filled in and input paths made absolute, so that it repeats
    /// the run from any folder. `output` and `force` are left out: a repeat must not replace the
    /// original.
    pub fn to_toml(&self) -> String {
        let mut document = String::new();
        let mut heading = Key::ALL[0].declaration().heading;
        for &key in Key::ALL {
            let Some(value) = self.value(key) else {
                continue;
            };
            if std::mem::replace(&mut heading, key.declaration().heading) != heading {
                document.push('\n');
            }
            document.push_str(&format!("{} = {}\n", key.identifier(), literal(&value)));
        }
        document
    }

    /// The value of `setting` in the resolved TOML.
    pub(crate) fn value(&self, setting: impl Into<Setting>) -> Option<Value> {
        let Setting { key, member } = setting.into();
        let value = values::of(self, key)?;
        match member {
            Some(name) => value.get(name).cloned(),
            None => Some(value),
        }
    }

    /// The resolved TOML as a JSON object.
    pub(crate) fn values(&self) -> serde_json::Value {
        let entry = |key: &Key| Some((key.identifier(), serde_json::json!(self.value(*key)?)));
        Key::ALL.iter().filter_map(entry).collect()
    }

    /// The value of `setting` as a flag would give it; empty where the resolved TOML has none.
    pub(crate) fn value_text(&self, setting: impl Into<Setting>) -> String {
        let setting = setting.into();
        match setting.key {
            Key::Grid => values::sites(self.problem.lattice.sites),
            Key::Table => {
                let is_meant =
                    |name: &String| setting.member.as_ref().is_none_or(|member| member == name);
                let tables = self.tables.iter().filter(|table| is_meant(&table.name));
                let name = |name| {
                    setting
                        .member
                        .as_ref()
                        .map_or(format!("{name}="), |_| String::new())
                };
                tables
                    .map(|table| name(&table.name) + &table.label())
                    .collect::<Vec<_>>()
                    .join(",")
            }
            key if key.kind() == Kind::Toggle => self.value(key).is_some().to_string(),
            key if key.is_left_out_by_default() && self.value(key).is_none() => {
                key.declaration().default.unwrap_or_default().to_owned()
            }
            key => (self.value(setting)).map_or_else(String::new, |value| plain(key, &value)),
        }
    }

    /// As [`Self::value_text`], for reading: on one line, and with 0.1² as 0.01.
    pub(crate) fn rounded_text(&self, setting: impl Into<Setting>) -> String {
        let setting = setting.into();
        match self.value(&setting) {
            Some(Value::Float(number)) => text::rounded(number),
            _ => {
                let text = self.value_text(setting);
                text.lines().map(str::trim).collect::<Vec<_>>().join(" ")
            }
        }
    }

    /// A file name without an extension, such as `kgds-form2-p6-H0.001-64x64`.
    pub(crate) fn default_stem(&self) -> String {
        let equation = &self.problem.equation;
        let potential = match (equation.potential.written_terms(), equation.field_count()) {
            (Some(terms), _) => format!("p{}", terms.powers[0].p),
            (None, 1) => "formula".to_owned(),
            (None, count) => format!("{count}fields"),
        };
        let background = &self.problem.background;
        let expansion = match background.friedmann() {
            Some(_) => "friedmann".to_owned(),
            None => format!("H{}", text::rounded(background.initial_hubble())),
        };
        format!(
            "kgds-form{}-{potential}-{expansion}-{}",
            equation.form,
            self.value_text(Key::Grid)
        )
    }
}

impl Setting {
    /// Every key, with each name that any of `configs` has in place of a table.
    pub fn all<'a>(configs: impl IntoIterator<Item = &'a Config>) -> Vec<Self> {
        let (tables, others): (Vec<Key>, Vec<Key>) =
            Key::ALL.iter().partition(|key| key.kind() == Kind::Table);
        let mut all: BTreeSet<_> = others.into_iter().map(Self::from).collect();
        for config in configs {
            for &key in &tables {
                if let Some(Value::Table(table)) = config.value(key) {
                    all.extend(table.into_iter().map(|(name, _)| Self {
                        key,
                        member: Some(name),
                    }));
                }
            }
        }
        all.into_iter().collect()
    }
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
        Value::Table(table) => {
            let members = table.iter().map(|(name, value)| {
                let quote = if name.is_ascii() { "" } else { "\"" };
                format!("{quote}{name}{quote} = {}", literal(value))
            });
            format!("{{ {} }}", members.collect::<Vec<_>>().join(", "))
        }
        _ => value.to_string(),
    }
}

/// `value` without TOML's quotes and brackets.
fn plain(key: Key, value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Float(number) => format!("{number:?}").trim_end_matches(".0").to_owned(),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(|item| plain(key, item)).collect();
            items.join(match key {
                Key::Fields | Key::NoiseFields => ",",
                _ if key.kind() == Kind::Axes => "x",
                _ => " ",
            })
        }
        Value::Table(table) => {
            let members = table
                .iter()
                .map(|(name, value)| format!("{name}={}", plain(key, value)));
            members.collect::<Vec<_>>().join(",")
        }
        _ => value.to_string(),
    }
}
