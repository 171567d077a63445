//! Fourier transforms of a lattice, and power spectra.

use crate::backend::Backend;
use crate::model::Lattice;
use crate::team::Team;
use crate::{Config, Error, Result};

/// Shells of |k| that between them hold every mode of a lattice. None is empty.
#[derive(Debug, Clone, PartialEq)]
pub struct Bins {
    /// The mean |k| of each shell's modes. The first shell is k = 0 alone.
    pub k: Vec<f64>,
    /// The modes in each shell. They add up to the number of sites.
    pub counts: Vec<u64>,
}

impl Bins {
    pub fn new(_lattice: &Lattice) -> Self {
        Self {
            k: Vec::new(),
            counts: Vec::new(),
        }
    }
}

/// Collective: each shell's share of the mean of φ², so that the shells add up to it.
pub fn measure(
    _lattice: &Lattice,
    _bins: &Bins,
    _team: &Team,
    _backend: &mut dyn Backend,
) -> Result<Vec<f64>> {
    Err(Error::input("not built yet"))
}

/// The working memory of this rank's spectra and random fields.
pub fn host_bytes(_config: &Config, _team: &Team) -> f64 {
    0.0
}
