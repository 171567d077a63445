//! The transverse traceless part of a tensor field, mode by mode.
//!
//! A derivative takes cas(kx) to k·cas(−kx). So if a component is expanded in cas(−kx) along each axis
//! that it names just once, a mode's coefficients form a real tensor on which the divergence acts
//! as k does, up to the sign of the mixed components. No mode then needs any other, on any rank.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::hartley::transform_displaced;
use super::{Bins, binned};
use crate::communicator::Communicator;
use crate::model::waves::{COMPONENTS, polarisations};
use crate::model::{Lattice, Waves};
use crate::{Result, pages};

/// Those that it holds beside the one that it is given.
pub const FURTHER_SLABS: usize = 2;

/// The wave numbers of the projection along an axis, in units of 1/Δx for the least Δx.
fn wave_numbers(lattice: &Lattice, waves: Waves, axis: usize) -> Vec<f64> {
    let least = (0..3).map(|axis| lattice.spacing(axis));
    let unit = least.fold(f64::INFINITY, f64::min) / lattice.spacing(axis);
    let count = lattice.sites[axis];
    let of_index = |index: usize| {
        let turns = index as f64 / count as f64;
        unit * waves.wave_number(TAU * (turns - f64::from(2 * index > count)))
    };
    (0..count).map(of_index).collect()
}

/// Collective: each shell's share of the mean square of the transverse traceless part, with a `weight`
/// of the lattice's k². `fill` puts this rank's slab of one of the [`COMPONENTS`] into `slab`.
pub fn transverse_traceless_power(
    lattice: &Lattice,
    waves: Waves,
    bins: &Bins,
    comm: &Communicator,
    slab: &mut [f64],
    weight: impl Fn(f64) -> f64 + Sync,
    mut fill: impl FnMut(usize, &mut [f64]) -> Result<()>,
) -> Result<Vec<f64>> {
    let [along_x, along_y, along_z] = [0, 1, 2].map(|axis| wave_numbers(lattice, waves, axis));
    let (columns, first_layer) = (lattice.sites[0], comm.slab(lattice).layers.start);
    let [mut plus, mut cross] = [(); FURTHER_SLABS].map(|()| pages::zeros(slab.len()));
    for (wave, [i, j]) in COMPONENTS.into_iter().enumerate() {
        fill(wave, slab)?;
        let mirrored = [0, 1, 2].map(|axis| (axis == i) != (axis == j));
        transform_displaced(lattice, comm, slab, mirrored, waves.displacement([i, j]));
        let sign = if i == j { 1.0 } else { -1.0 };
        let rows = (plus.par_chunks_mut(columns)).zip(cross.par_chunks_mut(columns));
        let rows = rows.zip(slab.par_chunks(columns)).enumerate();
        rows.for_each(|(row, ((plus, cross), coefficients))| {
            let y = along_y[row % along_y.len()];
            let z = along_z[first_layer + row / along_y.len()];
            for (column, &x) in along_x.iter().enumerate() {
                let shares = polarisations([x, y, z], [i, j]);
                plus[column] += sign * shares[0] * coefficients[column];
                cross[column] += sign * shares[1] * coefficients[column];
            }
        });
    }
    let [[plus], [cross]] = [plus, cross].map(|one| {
        binned(lattice, bins, comm, &one, |k_squared| {
            [weight(k_squared) / 2.0]
        })
    });
    Ok(plus.iter().zip(cross).map(|(a, b)| a + b).collect())
}
