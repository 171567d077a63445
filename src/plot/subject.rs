//! The field, momentum or density that a panel shows.

use super::Source;
use super::chart::{Axis, Label};
use crate::model::measurements::{DENSITY, Quantity, series_of};
use crate::model::{Component, Equation, Field};
use crate::{Error, Result};

/// It goes by its name, since the runs drawn may list their fields in different orders.
#[derive(Debug, Clone, PartialEq)]
pub struct Subject {
    field: String,
    /// `None` for the density.
    pub kind: Option<Field>,
    /// Whether the name is the user's, and so is shown as it was written.
    is_named: bool,
}

impl Default for Subject {
    fn default() -> Self {
        Self {
            field: "phi".into(),
            kind: Some(Field::Phi),
            is_named: false,
        }
    }
}

impl Subject {
    fn new(equation: &Equation, Component { field, kind }: Component) -> Self {
        Self {
            field: equation.field_name(field).to_owned(),
            kind: Some(kind),
            is_named: !equation.names.is_empty(),
        }
    }

    pub fn density() -> Self {
        Self {
            field: DENSITY.into(),
            kind: None,
            is_named: true,
        }
    }

    pub fn is_density(&self) -> bool {
        self.kind.is_none()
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
            let subject = match first.component_named(name) {
                Some(component) => Self::new(first, component),
                None if name == DENSITY => Self::density(),
                None => return Err(absent(&sources[0], name)),
            };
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
                kind: subject.kind.map(|_| Field::Phi),
                ..subject.clone()
            };
            if !fields.contains(&field) {
                fields.push(field);
            }
        }
        fields
    }

    pub fn of(&self, source: &Source) -> Result<Quantity> {
        let Some(kind) = self.kind else {
            return Ok(Quantity::Density);
        };
        let field = source.equation().field_named(&self.field);
        let field = field.ok_or_else(|| absent(source, &self.field))?;
        Ok(Quantity::State(kind.of(field)))
    }

    /// Its dataset among the snapshots.
    pub fn snapshots<'a>(&self, source: &'a Source) -> Result<&'a str> {
        let name = source.file.measurements().snapshot_name(self.of(source)?);
        name.ok_or_else(|| {
            Error::input(format!(
                "--field {DENSITY}: the snapshots of {} lack it. A run or a branch adds it with --snapshot-density",
                source.path.display()
            ))
        })
    }

    /// Its series of a `quantity` such as `rms`.
    pub fn series(&self, source: &Source, quantity: &str) -> Result<Vec<f64>> {
        let Quantity::State(component) = self.of(source)? else {
            return Err(Error::input(format!(
                "--field {DENSITY} applies to a spectrum, variance, histogram, profile, map or slice; choose with --kind"
            )));
        };
        let name = series_of(source.equation(), component.field, quantity);
        match source.file.measurements().has_series(&name) {
            true => source.file.series(&name),
            false => Err(source.predates(&name)),
        }
    }

    pub fn label(&self) -> Label {
        match (self.is_named, self.kind) {
            (_, None) => Label::math("*ρ*"),
            (false, Some(Field::Phi)) => Label::math("*φ*"),
            (false, Some(Field::Psi)) => Label::math("*ψ*"),
            (true, Some(Field::Phi)) => Label::plain(&self.field),
            (true, Some(Field::Psi)) => Label::plain(format!("momentum of {}", self.field)),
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
        "--field {}: {} has no such field. Choose from {}, {DENSITY}",
        name.escape_debug(),
        source.path.display(),
        held.collect::<Vec<_>>().join(", ")
    ))
}
