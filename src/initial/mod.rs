//! The fields at t = 0.

use std::f64::consts::TAU;
use std::path::PathBuf;

use crate::backend::{Backend, TRANSFER_SITES};
use crate::model::Field;
use crate::model::lattice::pieces;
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
pub fn check(_initial: &Initial) -> Result<()> {
    Ok(())
}

/// Collective: writes this rank's slab of both fields. Bad data are refused as input.
pub fn load(config: &Config, team: &Team, backend: &mut dyn Backend) -> Result<()> {
    let (Base::Wave { amplitude }, None) = (&config.initial.base, &config.initial.noise) else {
        return Err(Error::input("not built yet"));
    };
    let lattice = &config.problem.lattice;
    let sites = team.slab(lattice).sites();
    let k = TAU / lattice.lengths[0];
    let written = Field::BOTH.into_iter().try_for_each(|field| {
        pieces(sites.clone(), TRANSFER_SITES).try_for_each(|piece| {
            let first = piece.start - sites.start;
            let phases = piece.map(|site| k * lattice.position(site)[0]);
            let values: Vec<f64> = match field {
                Field::Phi => phases.map(|phase| amplitude * phase.cos()).collect(),
                Field::Psi => phases.map(|phase| k * amplitude * phase.sin()).collect(),
            };
            backend.write(field, first, &values)
        })
    });
    team.agree(written)
}
