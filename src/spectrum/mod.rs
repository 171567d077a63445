//! Fourier transforms of a lattice, power spectra and interpolation.

mod bins;
mod hartley;
mod modes;
mod resample;
#[cfg(test)]
mod tests;

pub use bins::Bins;
pub use hartley::transform;
pub use modes::{Mode, Modes};
pub use resample::{Resampled, resample};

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
        .try_for_each(|piece| backend.read(Field::Phi.of(0), piece.start, &mut slab[piece]));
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

/// The working memory of this rank's spectra, random fields and change of grid, which are never
/// made at once.
pub fn host_bytes(config: &Config, team: &Team) -> f64 {
    let (lattice, threads) = (&config.problem.lattice, config.hardware.thread_count(team));
    let bytes = |sites| hartley::bytes(&Lattice { sites, ..*lattice }, team.size(), threads);
    let has_noise = config.initial.noise.is_some() && config.lineage.is_none();
    match config.lineage.as_ref().map(|lineage| lineage.parent_sites) {
        Some(sites) if sites != lattice.sites => bytes(sites) + bytes(lattice.sites),
        _ if has_noise || config.schedule.spectrum_every.is_some() => bytes(lattice.sites),
        _ => 0.0,
    }
}
