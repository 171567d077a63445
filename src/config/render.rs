//! A [`Config`] as text: the resolved TOML, JSON, and single settings.

use std::collections::BTreeSet;

use toml::Value;

use super::keys::{Key, Kind, Setting};
use super::{Config, Constant, values};
use crate::formula::Formula;
use crate::table::Function;
use crate::{formula, text};

impl Config {
    /// Every setting, with defaults filled in and input paths made absolute, so that it repeats
    /// the run from any folder. `output` and `force` are left out: a repeat must not replace the
    /// original.
    pub fn to_toml(&self) -> String {
        self.document(Function::text)
    }

    /// The same for one of many runs: a table that has a file is named, and not spelt out.
    pub(crate) fn to_short_toml(&self) -> String {
        self.document(file_or_rows)
    }

    /// What the resolved TOML holds, given the text of each `table`.
    fn entries(&self, table: fn(&Function) -> String) -> impl Iterator<Item = (Key, Value)> {
        let own_names = || self.constants.iter().map(|constant| &constant.name);
        let potential = self.value_text(Key::Potential);
        let is_hidden = move |word: &str| {
            formula::mentions(&potential, word) || own_names().any(|name| name == word)
        };
        Key::ALL.iter().filter_map(move |&key| {
            let value = match (key, self.value(key)) {
                (Key::Table, _) => {
                    let member = |one: &Function| (one.name.clone(), table(one).into());
                    Value::Table(self.tables.iter().map(member).collect())
                }
                (_, Some(value)) => value,
                _ if key.kind() == Kind::Table => Value::Table(toml::Table::new()),
                (Key::Noise, _) => "none".into(),
                // It is `mass_squared` by another name.
                (Key::Mass, _) => return None,
                _ => key
                    .declaration()
                    .blank
                    .filter(|word| !is_hidden(word))?
                    .into(),
            };
            Some((key, value))
        })
    }

    fn document(&self, table: fn(&Function) -> String) -> String {
        let mut document = String::new();
        let mut heading = Key::ALL[0].declaration().heading;
        for (key, value) in self.entries(table) {
            if std::mem::replace(&mut heading, key.declaration().heading) != heading {
                document.push('\n');
            }
            document.push_str(&format!("{} = {}\n", key.identifier(), literal(&value)));
        }
        document
    }

    /// The value of `setting`, unless it is left open or does not apply.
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
        self.object(Function::text)
    }

    /// [`Self::to_short_toml`] as one.
    pub(crate) fn short_values(&self) -> serde_json::Value {
        self.object(file_or_rows)
    }

    fn object(&self, table: fn(&Function) -> String) -> serde_json::Value {
        let entry = |(key, value): (Key, Value)| (key.identifier(), serde_json::json!(value));
        self.entries(table).map(entry).collect()
    }

    /// Whether `setting` has a value that is worth showing: no word for the plainest choice.
    pub(crate) fn is_notable(&self, setting: &Setting) -> bool {
        let plainest = match setting.key {
            Key::Expansion | Key::Clock => return !self.problem.background.is_the_papers(),
            Key::Stepper => "implicit",
            Key::Boundary => "auto",
            Key::Metric => "homogeneous",
            key if key.kind() == Kind::Toggle => "false",
            _ => "",
        };
        self.value(setting).is_some() && self.value_text(setting) != plainest
    }

    /// The value of `setting` as a flag would give it; empty where it has none.
    pub(crate) fn value_text(&self, setting: impl Into<Setting>) -> String {
        let setting = setting.into();
        match setting.key {
            Key::Grid => values::sites(self.problem.lattice.sites),
            key => (self.value(setting)).map_or_else(String::new, |value| plain(key, &value)),
        }
    }

    /// The number that `setting` comes to, if it is one or a formula in the constants alone.
    pub(crate) fn number(&self, setting: &Setting) -> Option<f64> {
        let may_be_a_formula = [
            Key::Set,
            Key::Damping,
            Key::Phi,
            Key::Psi,
            Key::Value,
            Key::Velocity,
        ];
        match self.value(setting)? {
            Value::Float(number) => Some(number),
            Value::Integer(number) => Some(number as f64),
            Value::String(text) if may_be_a_formula.contains(&setting.key) => {
                let text = formula::substituted(&text, &Constant::pairs(&self.constants));
                Formula::constant(&text)
                    .ok()
                    .filter(|number| number.is_finite())
            }
            _ => None,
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
            "kgds-form{}-{potential}-{expansion}-{}{}",
            equation.form,
            self.value_text(Key::Grid),
            if self.is_linear { "-linear" } else { "" }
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

fn file_or_rows(table: &Function) -> String {
    table.origin.clone().unwrap_or_else(|| table.text())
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
        Value::Table(table) if table.is_empty() => "{}".into(),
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
