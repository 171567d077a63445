//! The values of the fields before any noise is added.

use std::f64::consts::TAU;

use super::file::InitialFile;
use crate::backend::TRANSFER_SITES;
use crate::config::{Base, Files};
use crate::formula::Formula;
use crate::model::lattice::pieces;
use crate::model::{Field, Lattice};
use crate::team::Team;
use crate::text::rounded;
use crate::{Error, Result};

pub struct Source<'a> {
    lattice: &'a Lattice,
    kind: Kind<'a>,
}

enum Kind<'a> {
    File(InitialFile, &'a Files),
    Wave { amplitude: f64 },
    Formulas([Formula; 2]),
}

impl<'a> Source<'a> {
    pub fn open(base: &'a Base, lattice: &'a Lattice) -> Result<Self> {
        let kind = match base {
            &Base::Wave { amplitude } => Kind::Wave { amplitude },
            Base::Formulas { phi, psi } => Kind::Formulas(formulas(phi, psi)?),
            Base::File(files) => Kind::File(open_on(files, lattice)?, files),
        };
        Ok(Self { lattice, kind })
    }

    /// Collective: hands `take` this rank's slab piece by piece, each with the index of its
    /// first site in the whole lattice. The values are finite.
    pub fn stream(
        &self,
        field: Field,
        team: &Team,
        mut take: impl FnMut(usize, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let mut values = Vec::new();
        let streamed =
            pieces(team.slab(self.lattice).sites(), TRANSFER_SITES).try_for_each(|piece| {
                values.resize(piece.len(), 0.0);
                self.fill(field, piece.start, &mut values)?;
                match values.iter().position(|value| !value.is_finite()) {
                    Some(index) => Err(self.not_finite(field, piece.start + index, values[index])),
                    None => take(piece.start, &mut values),
                }
            });
        team.agree(streamed)
    }

    /// Collective: the mean of φ. It is summed in fixed point, where the order of the terms,
    /// and so the number of ranks, cannot change a bit.
    pub fn mean_phi(&self, team: &Team) -> Result<f64> {
        const UNIT: f64 = (1u64 << 62) as f64;
        let mut largest = [f64::MIN_POSITIVE];
        self.stream(Field::Phi, team, |_, values| {
            largest[0] = values
                .iter()
                .fold(largest[0], |most, value| most.max(value.abs()));
            Ok(())
        })?;
        team.max(&mut largest);

        let mut sum = 0;
        self.stream(Field::Phi, team, |_, values| {
            let units = values
                .iter()
                .map(|value| (value / largest[0] * UNIT) as i64);
            sum += units.map(i128::from).sum::<i128>();
            Ok(())
        })?;
        let sum: i128 = team.all_gather(&[sum]).into_iter().sum();
        Ok(sum as f64 / UNIT / self.lattice.site_count() as f64 * largest[0])
    }

    fn fill(&self, field: Field, first_site: usize, values: &mut [f64]) -> Result<()> {
        match &self.kind {
            Kind::File(file, _) => file.read(0, field, first_site, values)?,
            &Kind::Wave { amplitude } => self.fill_wave(amplitude, field, first_site, values),
            Kind::Formulas(both) => both[field as usize].fill(self.lattice, first_site, values),
        }
        Ok(())
    }

    fn fill_wave(&self, amplitude: f64, field: Field, first_site: usize, values: &mut [f64]) {
        let k = TAU / self.lattice.lengths[0];
        let row = self.lattice.sites[0].min(values.len());
        for (site, value) in (first_site..).zip(&mut values[..row]) {
            let phase = k * self.lattice.position(site)[0];
            *value = match field {
                Field::Phi => amplitude * phase.cos(),
                Field::Psi => k * amplitude * phase.sin(),
            };
        }
        for index in row..values.len() {
            values[index] = values[index - row];
        }
    }

    fn not_finite(&self, field: Field, site: usize, value: f64) -> Error {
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
            ) if field == Field::Psi => format!("Mend it in {file}"),
            Kind::File(_, files) => format!(
                "Mend it in {}, where it may mark missing data",
                files.fields
            ),
            Kind::Formulas(_) => "Guard the formula there, as in `if(x > 0, sin(x)/x, 1)`".into(),
        };
        Error::input(format!(
            "the initial {} is {value} at site (i, j, k) = ({i}, {j}, {k}), where x = {x}, y = {y}, z = {z}. {remedy}",
            field.name()
        ))
    }
}

/// The formulas for φ and ψ. One that is left out is 0.
pub fn formulas(phi: &Option<String>, psi: &Option<String>) -> Result<[Formula; 2]> {
    let parse = |field: Field, text: &Option<String>| {
        Formula::parse(field.name(), text.as_deref().unwrap_or("0"))
    };
    Ok([parse(Field::Phi, phi)?, parse(Field::Psi, psi)?])
}

pub fn open(files: &Files) -> Result<InitialFile> {
    InitialFile::open(files, &[Field::BOTH.map(Field::name)])
}

fn open_on(files: &Files, lattice: &Lattice) -> Result<InitialFile> {
    let file = open(files)?;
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
