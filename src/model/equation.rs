//! The fields, their potential and the choice of discrete form.

use std::ops::Range;

use super::gauge::Gauge;
use super::{Component, Damping, Form, Potential, Terms, Variable};

#[derive(Debug, Clone, PartialEq)]
pub struct Equation {
    pub form: Form,
    /// What `--fields` gave. Empty for the one default field.
    pub names: Vec<String>,
    /// On a prescribed background it includes each ξRφ²/2.
    pub potential: Potential,
    /// Each field's ξ; empty if all are 0.
    pub couplings: Vec<f64>,
    pub damping: Option<Damping>,
    pub gauge: Option<Gauge>,
    #[cfg(test)]
    pub has_the_toy: bool,
}

impl Equation {
    pub fn of_terms(form: Form, terms: Terms) -> Self {
        Self {
            form,
            names: Vec::new(),
            potential: Potential::Terms(terms),
            couplings: Vec::new(),
            damping: None,
            gauge: None,
            #[cfg(test)]
            has_the_toy: false,
        }
    }

    pub fn field_count(&self) -> usize {
        self.names.len().max(1)
    }

    pub fn field_name(&self, field: usize) -> &str {
        self.names.get(field).map_or("phi", String::as_str)
    }

    /// They follow those of the fields.
    pub fn gauge_pairs(&self) -> Range<usize> {
        let first = self.field_count();
        first..first + self.gauge.as_ref().map_or(0, |gauge| gauge.axes.len())
    }

    /// Whether the potential or a gauge coupling does.
    pub fn changes_in_time(&self) -> bool {
        self.potential.changes_in_time() || self.gauge.as_ref().is_some_and(Gauge::changes_in_time)
    }

    /// Those of the fields, and of any gauge field.
    pub fn components(&self) -> impl Iterator<Item = Component> + Clone + use<> {
        Component::all(self.gauge_pairs().end)
    }

    pub fn field_names(&self) -> Vec<&str> {
        (0..self.field_count())
            .map(|field| self.field_name(field))
            .collect()
    }

    pub fn field_named(&self, name: &str) -> Option<usize> {
        (0..self.field_count()).find(|&field| self.field_name(field) == name)
    }

    /// The inverse of [`Self::component_name`].
    pub fn component_named(&self, name: &str) -> Option<Component> {
        self.components()
            .find(|&component| self.component_name(component) == name)
    }

    /// What files and messages call it.
    pub fn component_name(&self, Component { field, kind }: Component) -> String {
        let of_the_gauge_field = field.checked_sub(self.field_count());
        if let Some(pair) =
            of_the_gauge_field.and_then(|index| self.gauge.as_ref()?.pairs().nth(index))
        {
            return pair.names[kind as usize].clone();
        }
        match (self.names.get(field), kind) {
            (None, _) => kind.name().to_owned(),
            (Some(name), Variable::Phi) => name.clone(),
            (Some(name), Variable::Psi) => format!("{name}_momentum"),
        }
    }
}
