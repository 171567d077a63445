//! Fourier transforms of a lattice, power spectra and interpolation.

mod bins;
mod hartley;
mod modes;
mod resample;
#[cfg(test)]
mod tests;

pub use bins::Bins;
pub use hartley::{bytes as transform_bytes, transform};
pub use modes::{Mode, Modes};
pub use resample::{Resampled, resample};

use crate::model::Lattice;
use crate::model::sum::Sum;
use crate::team::Team;

/// Collective: each shell's share of a field's mean square, so that the shells add up to it.
pub fn binned_power(lattice: &Lattice, bins: &Bins, team: &Team, mut slab: Vec<f64>) -> Vec<f64> {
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
