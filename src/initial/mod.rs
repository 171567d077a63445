//! The fields at t = 0.

mod edges;
mod noise;
mod philox;
mod source;
mod table;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use self::edges::Edges;
use self::noise::RandomField;
use self::source::Source;
use self::table::Table;
use crate::backend::Backend;
use crate::model::Field;
use crate::team::Team;
use crate::{Config, Error, Result};

#[derive(Debug, Clone, PartialEq)]
pub struct Initial {
    pub base: Base,
    /// A Gaussian random field added on top.
    pub noise: Option<Noise>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Base {
    /// The paper's φ = A cos kx, ψ = kA sin kx.
    Wave { amplitude: f64 },
    /// An HDF5 file of fields, or an earlier run.
    File(PathBuf),
    /// Formulas in x, y and z. The one left out is 0.
    Formulas {
        phi: Option<String>,
        psi: Option<String>,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Noise {
    pub shape: NoiseShape,
    /// Multiplies the field, so the power goes with its square.
    pub amplitude: f64,
    /// Modes with a larger |k| are left empty.
    pub cutoff: Option<f64>,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum NoiseShape {
    Vacuum,
    /// P(k) ∝ k^index
    PowerLaw {
        index: f64,
    },
    /// A text file of k and P(k).
    Table(PathBuf),
}

/// Checks formulas and tables without evaluating them on a lattice.
pub fn check(initial: &Initial) -> Result<()> {
    if let Base::Formulas { phi, psi } = &initial.base {
        source::formulas(phi, psi)?;
    }
    if let Some(NoiseShape::Table(path)) = initial.noise.as_ref().map(|noise| &noise.shape) {
        Table::read(path)?;
    }
    Ok(())
}

/// Collective: writes this rank's slab of both fields. Bad data are refused as input.
pub fn load(config: &Config, team: &Team, backend: &mut dyn Backend) -> Result<()> {
    let lattice = &config.problem.lattice;
    let source = team.agree(Source::open(&config.initial.base, lattice))?;
    let random = config.initial.noise.as_ref();
    let random = random
        .map(|noise| RandomField::new(noise, &config.problem, &source, team))
        .transpose()?;

    let own_start = team.slab(lattice).sites().start;
    for field in Field::BOTH {
        let noise = random.as_ref().and_then(|random| random.slab(field, team));
        let mut edges = Edges::new(lattice);
        source.stream(field, team, |first_site, values| {
            edges.sample(first_site, values);
            let offset = first_site - own_start;
            if let Some(noise) = &noise {
                add_noise(values, &noise[offset..])?;
            }
            backend.write(field.of(0), offset, values)
        })?;
        for jump in edges.jumps(team) {
            log::warn!("{} {jump}", field.name());
        }
    }
    Ok(())
}

fn add_noise(values: &mut [f64], noise: &[f64]) -> Result<()> {
    for (value, noise) in values.iter_mut().zip(noise) {
        *value += noise;
    }
    if values.iter().all(|value| value.is_finite()) {
        return Ok(());
    }
    Err(Error::input(
        "the random field is too large for floating point. Lower --noise-amplitude or the spectrum, or set --noise-cutoff",
    ))
}
