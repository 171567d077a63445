//! Fourier transforms of a lattice, power spectra and interpolation.

mod bins;
mod hartley;
mod modes;
mod resample;
mod symbol;
mod tensor;
#[cfg(test)]
mod tests;

pub use bins::Bins;
pub use hartley::{bytes as transform_bytes, transform};
pub use modes::{Mode, Modes};
pub use resample::{Resampled, resample};
pub use symbol::Symbol;
pub use tensor::{FURTHER_SLABS, transverse_traceless_power};

use rayon::prelude::*;

use crate::communicator::Communicator;
use crate::model::Lattice;
use crate::model::sum::Sum;

/// Those that are binned together. Their sums do not depend on the threads.
const BATCH_MODES: usize = 1 << 15;

/// Collective: each shell's share of a field's mean square, so that the shells add up to it.
#[cfg(test)]
pub fn binned_power(
    lattice: &Lattice,
    bins: &Bins,
    comm: &Communicator,
    mut slab: Vec<f64>,
) -> Vec<f64> {
    transform(lattice, comm, &mut slab);
    let [power] = binned(lattice, bins, comm, &slab, |_| [1.0]);
    power
}

/// Collective: each shell's sum of |φ_k|² for a transformed `slab`, with each of the `weights` of
/// the lattice's own k².
pub fn binned<const N: usize>(
    lattice: &Lattice,
    bins: &Bins,
    comm: &Communicator,
    slab: &[f64],
    weights: impl Fn(f64) -> [f64; N] + Sync,
) -> [Vec<f64>; N] {
    let scale = (lattice.site_count() as f64).recip();
    let (first_site, shells) = (comm.slab(lattice).sites().start, bins.k.len());
    let batch_modes = BATCH_MODES.max(16 * shells);
    let of_batch = |(batch, coefficients): (usize, &[f64])| {
        let mut modes = Modes::new(lattice, first_site + batch * batch_modes);
        let mut squares = bins.symbol.starting_at(first_site + batch * batch_modes);
        let (mut sums, mut ks) = (vec![[0.0; N]; shells], [0.0; 256]);
        for coefficients in coefficients.chunks(ks.len()) {
            modes.fill_k(&mut ks);
            for ((coefficient, bin), k_squared) in
                coefficients.iter().zip(bins.of(&ks)).zip(&mut squares)
            {
                for (sum, weight) in sums[bin].iter_mut().zip(weights(k_squared)) {
                    *sum += weight * (scale * coefficient).powi(2);
                }
            }
        }
        sums
    };
    let batches: Vec<_> = slab
        .par_chunks(batch_modes)
        .enumerate()
        .map(of_batch)
        .collect();
    std::array::from_fn(|index| {
        let total = |shell: usize| Sum::of(batches.iter().map(|sums| sums[shell][index]));
        let mut power: Vec<f64> = (0..shells).map(total).collect();
        comm.sum(&mut power);
        power
    })
}
