//! The values of the fields before any noise is added.

use std::f64::consts::TAU;
use std::ops::Range;

use super::file::InitialFile;
use crate::communicator::Communicator;
use crate::config::{Base, Config, Files};
use crate::formula::Formula;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::{Component, Equation, Lattice, Variable};
use crate::text::rounded;
use crate::{Error, Result};

pub struct Source<'a> {
    lattice: &'a Lattice,
    equation: &'a Equation,
    kind: Kind<'a>,
}

enum Kind<'a> {
    File(InitialFile, &'a Files),
    Wave { amplitude: f64 },
    Formulas(Vec<Formula>),
}

impl<'a> Source<'a> {
    pub fn open(config: &'a Config) -> Result<Self> {
        let (lattice, equation) = (&config.problem.lattice, &config.problem.equation);
        let kind = match &config.initial.base {
            &Base::Wave { amplitude } => Kind::Wave { amplitude },
            Base::Formulas(texts) => Kind::Formulas(formulas(texts, config)?),
            Base::File(files) => Kind::File(open_on(files, equation, lattice)?, files),
        };
        Ok(Self {
            lattice,
            equation,
            kind,
        })
    }

    /// Collective: hands `take` this rank's slab piece by piece, each with the index of its
    /// first site in the whole lattice. The values are finite.
    pub fn stream(
        &self,
        component: Component,
        comm: &Communicator,
        mut take: impl FnMut(usize, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let mut values = Vec::new();
        let streamed =
            pieces(comm.slab(self.lattice).sites(), TRANSFER_SITES).try_for_each(|piece| {
                self.read(component, piece.clone(), &mut values)?;
                take(piece.start, &mut values)
            });
        comm.agree(streamed)
    }

    /// Collective: the same for all fields together, without their momenta.
    pub fn stream_fields(
        &self,
        comm: &Communicator,
        mut take: impl FnMut(&[Vec<f64>]),
    ) -> Result<()> {
        let mut fields = vec![Vec::new(); self.equation.field_count()];
        let mut pieces = pieces(
            comm.slab(self.lattice).sites(),
            TRANSFER_SITES / fields.len(),
        );
        comm.agree(pieces.try_for_each(|piece| {
            for (field, values) in fields.iter_mut().enumerate() {
                self.read(Variable::Phi.of(field), piece.clone(), values)?;
            }
            take(&fields);
            Ok(())
        }))
    }

    /// The formula that `component` comes from, if it does.
    pub fn formula(&self, component: Component) -> Option<&Formula> {
        match &self.kind {
            Kind::Formulas(all) => Some(&all[component.index()]),
            _ => None,
        }
    }

    /// Whether the data join up across the box whatever they look like, as an earlier run's do.
    pub fn is_periodic(&self) -> bool {
        matches!(
            self.kind,
            Kind::Wave { .. } | Kind::File(InitialFile::Earlier(_), _)
        )
    }

    fn read(&self, component: Component, sites: Range<usize>, values: &mut Vec<f64>) -> Result<()> {
        values.resize(sites.len(), 0.0);
        self.fill(component, sites.start, values)?;
        match values.iter().position(|value| !value.is_finite()) {
            Some(index) => Err(self.not_finite(component, sites.start + index, values[index])),
            None => Ok(()),
        }
    }

    fn fill(&self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        match &self.kind {
            Kind::File(file, _) => file.read(component, first_site, values)?,
            &Kind::Wave { amplitude } => {
                self.fill_wave(amplitude, component.kind, first_site, values)
            }
            Kind::Formulas(all) => all[component.index()].fill(self.lattice, first_site, values),
        }
        Ok(())
    }

    fn fill_wave(&self, amplitude: f64, field: Variable, first_site: usize, values: &mut [f64]) {
        let k = TAU / self.lattice.lengths[0];
        let row = self.lattice.sites[0].min(values.len());
        for (site, value) in (first_site..).zip(&mut values[..row]) {
            let phase = k * self.lattice.position(site)[0];
            *value = match field {
                Variable::Phi => amplitude * phase.cos(),
                Variable::Psi => k * amplitude * phase.sin(),
            };
        }
        for index in row..values.len() {
            values[index] = values[index - row];
        }
    }

    fn not_finite(&self, component: Component, site: usize, value: f64) -> Error {
        let [i, j, k] = self.lattice.indices(site);
        let [x, y, z] = self.lattice.position(site).map(rounded);
        let remedy = match self.kind {
            Kind::Wave { .. } => "Use a smaller --amplitude".into(),
            Kind::File(
                _,
                Files {
                    momenta: Some(file),
                    ..
                },
            ) if component.kind == Variable::Psi => format!("Mend it in {file}"),
            Kind::File(_, files) => format!(
                "Mend it in {}, where it may mark missing data",
                files.fields
            ),
            Kind::Formulas(ref all) if all[component.index()].has_an_open_table() => {
                "A --table that ends before it is flat has no value beyond that end. Extend the table, or say what holds there, as in `r < 5 ? f(r) : 0`".into()
            }
            Kind::Formulas(_) => "Guard the formula there, as in `if(x > 0, sin(x)/x, 1)`".into(),
        };
        Error::input(format!(
            "the initial {} is {value} at site (i, j, k) = ({i}, {j}, {k}), where x = {x}, y = {y}, z = {z}. {remedy}",
            subject(self.equation, component)
        ))
    }
}

/// What messages call the data of a component.
pub fn subject(equation: &Equation, component: Component) -> String {
    match (equation.names.get(component.field), component.kind) {
        (Some(name), Variable::Psi) => format!("velocity of {name}"),
        _ => equation.component_name(component),
    }
}

/// The formula for each component. One that is left out is 0.
pub fn formulas(texts: &[Option<String>], config: &Config) -> Result<Vec<Formula>> {
    let equation = &config.problem.equation;
    let parse = |(component, text): (Component, &Option<String>)| {
        let text = text.as_deref().unwrap_or("0");
        let formula =
            config.in_scope(|scope| Formula::parse(&subject(equation, component), text, scope))?;
        let (lattice, displacement) = (
            &config.problem.lattice,
            config.problem.pairs()[component.field].displacement,
        );
        let moved = (0..3).filter(|&axis| displacement[axis] != 0.0);
        Ok(moved.fold(formula, |formula, axis| {
            formula.displaced(axis, displacement[axis] * lattice.spacing(axis))
        }))
    };
    equation.components().zip(texts).map(parse).collect()
}

fn open_on(files: &Files, equation: &Equation, lattice: &Lattice) -> Result<InitialFile> {
    let file = InitialFile::open(files, equation, Some(lattice.sites))?;
    if file.shape().sites == lattice.sites {
        return Ok(file);
    }
    let [held, wanted] =
        [file.shape().sites, lattice.sites].map(|[x, y, z]| format!("{x}x{y}x{z}"));
    Err(Error::input(format!(
        "{} holds a grid of {held}, and the run's is {wanted}. Leave --grid out",
        files.fields
    )))
}
