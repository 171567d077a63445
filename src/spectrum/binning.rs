//! Sums the modes of a transformed slab shell by shell.

use rayon::prelude::*;

use super::{Bins, Modes};
use crate::communicator::Communicator;
use crate::model::{Lattice, Sum};

/// About so many are binned together. Their sums do not depend on the threads.
const BATCH_MODES: usize = 1 << 15;

/// Collective: each shell's share of a field's mean square, so that the shells add up to it.
#[cfg(test)]
pub fn binned_power(
    lattice: &Lattice,
    bins: &Bins,
    comm: &Communicator,
    mut slab: Vec<f64>,
) -> Vec<f64> {
    super::transform(lattice, comm, &mut slab);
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
    let power = |coefficient: f64| (scale * coefficient).powi(2);
    binned_with(lattice, bins, comm, (slab, power), weights)
}

/// The same with another way to get each mode's `power` from its value in the `slab`.
pub(super) fn binned_with<const N: usize>(
    lattice: &Lattice,
    bins: &Bins,
    comm: &Communicator,
    (slab, power): (&[f64], impl Fn(f64) -> f64 + Sync),
    weights: impl Fn(f64) -> [f64; N] + Sync,
) -> [Vec<f64>; N] {
    let (cut, layer_sites, shells) = (lattice.cut_axis(), lattice.layer_sites(), bins.k.len());
    let [columns, rows] = [0, 1].map(|axis| if axis < cut { lattice.sites[axis] } else { 1 });
    let (first_layer, modes) = (comm.slab(lattice).layers.start, Modes::new(lattice, 0));
    let batch_layers = BATCH_MODES.max(16 * shells).div_ceil(layer_sites);
    // Within a layer, the modes that differ only in their signs are added up first.
    let of_batch = |(batch, layers): (usize, &[f64])| {
        let (mut sums, mut powers) = (vec![[0.0; N]; shells], vec![0.0; columns]);
        let numbered = (first_layer + batch * batch_layers..).zip(layers.chunks(layer_sites));
        for (number, layer) in numbered {
            for y in 0..=rows / 2 {
                powers.fill(0.0);
                for row in std::iter::once(y).chain(mirror_of(y, rows)) {
                    let values = &layer[row * columns..][..columns];
                    (powers.iter_mut().zip(values)).for_each(|(sum, &value)| *sum += power(value));
                }
                let mut waves = [0, y, 0];
                for x in 0..=columns / 2 {
                    waves[0] = x;
                    waves[cut] = number.min(lattice.sites[cut] - number);
                    let power = powers[x] + mirror_of(x, columns).map_or(0.0, |x| powers[x]);
                    let sums = &mut sums[bins.of(modes.at(waves).k)];
                    for (sum, weight) in sums.iter_mut().zip(weights(bins.symbol.of(waves))) {
                        *sum += weight * power;
                    }
                }
            }
        }
        sums
    };
    let batches = slab.par_chunks(batch_layers * layer_sites).enumerate();
    let batches: Vec<_> = batches.map(of_batch).collect();
    std::array::from_fn(|index| {
        let total = |shell: usize| Sum::of(batches.iter().map(|sums| sums[shell][index]));
        let mut power: Vec<f64> = (0..shells).map(total).collect();
        comm.sum(&mut power);
        power
    })
}

/// The index of the mode with the other sign, if that is another one.
#[inline]
fn mirror_of(index: usize, count: usize) -> Option<usize> {
    (index != 0 && 2 * index != count).then_some(count - index)
}
