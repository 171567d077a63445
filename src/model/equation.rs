//! The fields, their potential and the choice of discrete form.

use std::fmt;

use super::{Component, Damping, Potential, Terms, Variable};

/// The discretisations of arXiv:2203.09074, and the corrected Form III.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    One,
    Two,
    /// As printed: its nonlinear term is 2^{p−2} times too strong.
    Three,
    ThreeCorrected,
}

impl Form {
    pub const ALL: [Self; 4] = [Self::One, Self::Two, Self::Three, Self::ThreeCorrected];

    /// Whether power terms use the discrete gradient rather than the midpoint value.
    pub fn conserves_energy(self) -> bool {
        matches!(self, Self::One | Self::Two)
    }

    /// How many times stronger than the equation's this form makes a power term.
    pub fn power_excess(self, p: u32) -> f64 {
        match self {
            Self::Three => 2f64.powi(p as i32 - 2),
            _ => 1.0,
        }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::One => "1",
            Self::Two => "2",
            Self::Three => "3",
            Self::ThreeCorrected => "3c",
        })
    }
}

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
}

impl Equation {
    pub fn of_terms(form: Form, terms: Terms) -> Self {
        Self {
            form,
            names: Vec::new(),
            potential: Potential::Terms(terms),
            couplings: Vec::new(),
            damping: None,
        }
    }

    pub fn field_count(&self) -> usize {
        self.names.len().max(1)
    }

    pub fn field_name(&self, field: usize) -> &str {
        self.names.get(field).map_or("phi", String::as_str)
    }

    pub fn components(&self) -> impl Iterator<Item = Component> + Clone + use<> {
        Component::all(self.field_count())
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
        match (self.names.get(field), kind) {
            (None, _) => kind.name().to_owned(),
            (Some(name), Variable::Phi) => name.clone(),
            (Some(name), Variable::Psi) => format!("{name}_momentum"),
        }
    }
}
