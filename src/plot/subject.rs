//! The field, momentum, density or measure that a panel shows.

use super::Source;
use super::chart::{Axis, Label};
use crate::model::measurements::{DENSITY, Quantity, series_of};
use crate::model::{Component, Equation, Variable};
use crate::{Error, Result};

/// It goes by its name, since the runs drawn may list their fields in different orders.
#[derive(Debug, Clone, PartialEq)]
pub struct Subject {
    field: String,
    /// `None` for the density, a measure or a component of the gauge field.
    pub kind: Option<Variable>,
    /// Whether the name is the user's, and so is shown as it was written.
    is_named: bool,
}

impl Default for Subject {
    fn default() -> Self {
        Self {
            field: "phi".into(),
            kind: Some(Variable::Phi),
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
        Self::derived(DENSITY)
    }

    fn derived(name: &str) -> Self {
        Self {
            field: name.into(),
            kind: None,
            is_named: true,
        }
    }

    pub fn is_density(&self) -> bool {
        self.kind.is_none() && self.field == DENSITY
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
                (0..first.field_count()).map(|field| Self::new(first, Variable::Phi.of(field)));
            return Ok(fields
                .filter(|subject| is_shared(subject).is_ok())
                .collect());
        }
        let mut chosen = Vec::new();
        for name in names.iter().map(|name| name.trim()) {
            let subject = match first
                .component_named(name)
                .filter(|one| one.field < first.field_count())
            {
                Some(component) => Self::new(first, component),
                None => Self::derived(name),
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
                kind: subject.kind.map(|_| Variable::Phi),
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
            let mut measures = source.file.config().measures.iter();
            return match measures.position(|one| one.varies && one.name == self.field) {
                Some(index) => Ok(Quantity::Measure(index)),
                None if self.is_density() => Ok(Quantity::Density),
                None => (source.equation().gauge_quantity(&self.field))
                    .ok_or_else(|| absent(source, &self.field)),
            };
        };
        let field = source.equation().field_named(&self.field);
        let field = field.ok_or_else(|| absent(source, &self.field))?;
        Ok(Quantity::State(kind.of(field)))
    }

    /// The same, for its series, spectra or histograms. A component of the gauge field has none.
    pub fn measured(&self, source: &Source) -> Result<Quantity> {
        if source.equation().gauge_quantity(&self.field).is_none() {
            return self.of(source);
        }
        Err(Error::input(format!(
            "--field {} applies to a profile, map, slice, surface or projection. The gauge field's spectra are --kind electric,magnetic, and --measure records more of it",
            self.field
        )))
    }

    /// Its dataset among the snapshots.
    pub fn snapshots<'a>(&self, source: &'a Source) -> Result<&'a str> {
        let quantity = self.of(source)?;
        source.file.measurements().snapshot_name(quantity).ok_or_else(|| {
            let name = match quantity {
                Quantity::State(component) => source.equation().component_name(component),
                _ => self.field.clone(),
            };
            let flag = match quantity {
                Quantity::Density => "--snapshot-density".into(),
                _ => format!("--snapshot-fields {name}"),
            };
            Error::input(format!(
                "--field {name}: the snapshots of {} lack it, and hold {}. A run or a branch adds it with {flag}",
                source.path.display(),
                source.file.measurements().snapshot_names().join(", ")
            ))
        })
    }

    /// Its series of a `quantity` such as `rms`.
    pub fn series(&self, source: &Source, quantity: &str) -> Result<Vec<f64>> {
        let name = match self.measured(source)? {
            Quantity::State(component) => series_of(source.equation(), component.field, quantity),
            Quantity::Measure(_) | Quantity::Magnetic(_) => format!("{}_{quantity}", self.field),
            Quantity::Density => {
                return Err(Error::input(format!(
                    "--field {DENSITY} applies to a spectrum, variance, histogram, profile, map or slice; choose with --kind"
                )));
            }
        };
        match source.file.measurements().has_series(&name) {
            true => source.file.series(&name),
            false => Err(source.predates(&name)),
        }
    }

    pub fn label(&self) -> Label {
        match (self.is_named, self.kind) {
            _ if self.is_density() => Label::math("*ρ*"),
            (false, Some(Variable::Phi)) => Label::math("*φ*"),
            (false, Some(Variable::Psi)) => Label::math("*ψ*"),
            (true, Some(Variable::Phi)) | (_, None) => Label::plain(&self.field),
            (true, Some(Variable::Psi)) => Label::plain(format!("momentum of {}", self.field)),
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
    let measures = &source.file.config().measures;
    if measures.iter().any(|measure| measure.name == name) {
        return Error::input(format!(
            "--field {name} is one number for the whole lattice. Draw it with --series {name}"
        ));
    }
    let state = (equation.components()).map(|component| equation.component_name(component));
    let varying = measures.iter().filter(|measure| measure.varies);
    let held = state
        .chain(
            equation
                .gauge_quantities()
                .into_iter()
                .filter(|one| matches!(one.1, Quantity::Magnetic(_)))
                .map(|one| one.0),
        )
        .chain([DENSITY.into()])
        .chain(varying.map(|measure| measure.name.clone()));
    Error::input(format!(
        "--field {}: {} has no such field. Choose from {}",
        name.escape_debug(),
        source.path.display(),
        held.collect::<Vec<_>>().join(", ")
    ))
}
