//! Fourier transforms of a lattice, and power spectra.

mod bins;
mod hartley;
mod modes;
#[cfg(test)]
mod tests;

pub use bins::Bins;
pub use hartley::transform;
pub use modes::{Mode, Modes};

use crate::backend::{Backend, TRANSFER_SITES};
use crate::model::lattice::pieces;
use crate::model::sum::Sum;
use crate::model::{Field, Lattice};
use crate::team::Team;
use crate::{Config, Result};

/// Collective: each shell's share of the mean of φ², so that the shells add up to it.
pub fn measure(
    lattice: &Lattice,
    bins: &Bins,
    team: &Team,
    backend: &mut dyn Backend,
) -> Result<Vec<f64>> {
    let mut slab = vec![0.0; team.slab(lattice).sites().len()];
    let read = pieces(0..slab.len(), TRANSFER_SITES)
        .try_for_each(|piece| backend.read(Field::Phi, piece.start, &mut slab[piece]));
    team.agree(read)?;
    Ok(binned_power(lattice, bins, team, slab))
}

fn binned_power(lattice: &Lattice, bins: &Bins, team: &Team, mut slab: Vec<f64>) -> Vec<f64> {
    transform(lattice, team, &mut slab);
    let scale = (lattice.site_count() as f64).recip();
    let mut sums = vec![Sum::default(); bins.k.len()];
    let modes = Modes::new(lattice, team.slab(lattice).sites().start);
    for (coefficient, mode) in slab.into_iter().zip(modes) {
        sums[bins.of(mode.k)].add((scale * coefficient).powi(2));
    }
    let mut power: Vec<f64> = sums.into_iter().map(Sum::value).collect();
    team.sum(&mut power);
    power
}

/// The working memory of this rank's spectra and random fields, which are never made at once.
pub fn host_bytes(config: &Config, team: &Team) -> f64 {
    if config.initial.noise.is_none() && config.schedule.spectrum_every.is_none() {
        return 0.0;
    }
    let threads = config.hardware.thread_count(team);
    hartley::bytes(&config.problem.lattice, team.size(), threads)
}
