//! The names of fields, where settings give or list them.

use crate::Result;
use crate::config::Key;
use crate::config::entry::excerpt;
use crate::config::layer::Layer;
use crate::config::parse::Parsed;
use crate::model::Equation;

pub fn field(equation: &Equation, name: &str) -> Parsed<usize> {
    equation.field_named(name).ok_or_else(|| {
        let hint = match (equation.component_named(name), Key::named(name)) {
            (Some(_), _) => "--velocity gives a field's time derivative",
            (_, Some(_)) => "In a config, settings go above every [section]",
            _ => "--fields names them",
        };
        let (name, known) = (excerpt(name), equation.field_names().join(", "));
        format!("there is no field `{name}`; the run has {known}. {hint}")
    })
}

/// The different names that `key` lists, by commas or spaces.
pub fn listed(layer: &Layer, key: Key, most: usize) -> Result<Option<Vec<String>>> {
    let Some(entry) = layer.entry(key) else {
        return Ok(None);
    };
    let mut names: Vec<String> = Vec::new();
    for item in entry.items.join(",").split(',') {
        if item.trim().is_empty() {
            return Err(entry.error("a name is missing. Write them as in phi,chi"));
        }
        for name in item.split_whitespace() {
            if names.iter().any(|earlier| earlier == name) {
                return Err(entry.error(format!("`{name}` is there twice. Name each field once")));
            } else if names.len() == most {
                return Err(entry.error(format!("a run has at most {most} fields")));
            }
            names.push(name.to_owned());
        }
    }
    Ok(Some(names))
}
