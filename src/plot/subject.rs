//! The field or momentum that a panel shows.

use super::Source;
use super::chart::{Axis, Label};
use crate::model::{Component, Equation, Field};
use crate::{Error, Result};

/// It goes by its name, since the runs drawn may list their fields in different orders.
#[derive(Debug, Clone, PartialEq)]
pub struct Subject {
    field: String,
    pub kind: Field,
    /// Whether the name is the user's, and so is shown as it was written.
    is_named: bool,
}

impl Default for Subject {
    fn default() -> Self {
        Self {
            field: "phi".into(),
            kind: Field::Phi,
            is_named: false,
        }
    }
}

impl Subject {
    fn new(equation: &Equation, Component { field, kind }: Component) -> Self {
        Self {
            field: equation.field_name(field).to_owned(),
            kind,
            is_named: !equation.names.is_empty(),
        }
    }

    /// Those that `names` ask for, or else the fields that all the runs have.
    pub fn chosen(sources: &[Source], names: &[String]) -> Result<Vec<Self>> {
        let first = sources[0].equation();
        let is_shared = |subject: &Self| {
            sources
                .iter()
                .try_for_each(|source| subject.of(source).map(drop))
        };
        if names.is_empty() {
            let fields =
                (0..first.field_count()).map(|field| Self::new(first, Field::Phi.of(field)));
            return Ok(fields
                .filter(|subject| is_shared(subject).is_ok())
                .collect());
        }
        let mut chosen = Vec::new();
        for name in names.iter().map(|name| name.trim()) {
            let component = first
                .component_named(name)
                .ok_or_else(|| absent(&sources[0], name))?;
            let subject = Self::new(first, component);
            is_shared(&subject)?;
            if !chosen.contains(&subject) {
                chosen.push(subject);
            }
        }
        Ok(chosen)
    }

    /// The fields of `subjects`, each once: momenta have no series or spectra of their own.
    pub fn fields_of(subjects: &[Self]) -> Vec<Self> {
        let mut fields = Vec::new();
        for subject in subjects {
            let field = Self {
                kind: Field::Phi,
                ..subject.clone()
            };
            if !fields.contains(&field) {
                fields.push(field);
            }
        }
        fields
    }

    pub fn of(&self, source: &Source) -> Result<Component> {
        let field = source.equation().field_named(&self.field);
        Ok(self
            .kind
            .of(field.ok_or_else(|| absent(source, &self.field))?))
    }

    pub fn label(&self) -> Label {
        match (self.is_named, self.kind) {
            (false, Field::Phi) => Label::math("*φ*"),
            (false, Field::Psi) => Label::math("*ψ*"),
            (true, Field::Phi) => Label::plain(&self.field),
            (true, Field::Psi) => Label::plain(format!("momentum of {}", self.field)),
        }
    }

    pub fn axis(&self) -> Axis {
        Axis {
            label: self.label(),
            ..Axis::linear("")
        }
    }

    /// `title`, and of which field if it has a name.
    pub fn titled(&self, title: &str) -> Label {
        match self.is_named {
            true => Label::math(title)
                .then(Label::plain(" of "))
                .then(self.label()),
            false => Label::math(title),
        }
    }
}

fn absent(source: &Source, name: &str) -> Error {
    let equation = source.equation();
    let held = equation
        .components()
        .map(|component| equation.component_name(component));
    Error::input(format!(
        "--field {}: {} has no such field. Choose from {}",
        name.escape_debug(),
        source.path.display(),
        held.collect::<Vec<_>>().join(", ")
    ))
}
