//! The transverse traceless part of a tensor field, mode by mode.
//!
//! A derivative takes cas(kx) to k·cas(−kx). So if a component is expanded in cas(−kx) along each axis
//! that it names just once, a mode's coefficients form a real tensor on which the divergence acts
//! as k does, up to the sign of the mixed components. No mode then needs any other, on any rank.

use std::f64::consts::TAU;

use rayon::prelude::*;

use super::Bins;
use super::binning::binned_with;
use super::hartley::transform_displaced;
use crate::communicator::Communicator;
use crate::model::waves::{COMPONENTS, Polarisations};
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

/// Adds `factor` times the coefficients of one of the [`COMPONENTS`] to a row's two amplitudes.
fn add_row<const WAVE: usize>(
    (along_x, [y, z]): (&[f64], [f64; 2]),
    factor: f64,
    coefficients: &[f64],
    [plus, cross]: [&mut [f64]; 2],
) {
    let modes = along_x
        .iter()
        .zip(coefficients)
        .zip(plus.iter_mut().zip(cross));
    for ((&x, coefficient), (plus, cross)) in modes {
        let shares = Polarisations::new([x, y, z]).shares(COMPONENTS[WAVE]);
        *plus += shares[0] * (factor * coefficient);
        *cross += shares[1] * (factor * coefficient);
    }
}

/// Collective: each shell's share of the mean square of `unit` times the transverse traceless part, with a
/// `weight` of the lattice's k². `fill` puts this rank's slab of one of the [`COMPONENTS`] into `slab`. The two
/// further slabs are working space, which it sizes.
pub fn transverse_traceless_power(
    lattice: &Lattice,
    waves: Waves,
    bins: &Bins,
    comm: &Communicator,
    (slab, [plus, cross]): (&mut [f64], &mut [Vec<f64>; FURTHER_SLABS]),
    (unit, weight): (f64, impl Fn(f64) -> f64 + Sync),
    mut fill: impl FnMut(usize, &mut [f64]) -> Result<()>,
) -> Result<Vec<f64>> {
    let [along_x, along_y, along_z] = [0, 1, 2].map(|axis| wave_numbers(lattice, waves, axis));
    let (columns, first_layer) = (lattice.sites[0], comm.slab(lattice).layers.start);
    if plus.is_empty() {
        (*plus, *cross) = (pages::zeros(slab.len()), pages::zeros(slab.len()));
    }
    for (wave, [i, j]) in COMPONENTS.into_iter().enumerate() {
        fill(wave, slab)?;
        let mirrored = [0, 1, 2].map(|axis| (axis == i) != (axis == j));
        transform_displaced(lattice, comm, slab, mirrored, waves.displacement([i, j]));
        let factor = unit / lattice.site_count() as f64 * if i == j { 1.0 } else { -1.0 };
        let add_row = [
            add_row::<0>,
            add_row::<1>,
            add_row::<2>,
            add_row::<3>,
            add_row::<4>,
        ][wave];
        let rows = (plus.par_chunks_mut(columns)).zip(cross.par_chunks_mut(columns));
        let rows = rows.zip(slab.par_chunks_mut(columns)).enumerate();
        rows.for_each(|(row, ((plus, cross), values))| {
            let y = along_y[row % along_y.len()];
            let z = along_z[first_layer + row / along_y.len()];
            if wave == 0 {
                plus.fill(0.0);
                cross.fill(0.0);
            }
            add_row((&along_x, [y, z]), factor, values, [plus, cross]);
            if wave + 1 == COMPONENTS.len() {
                let modes = values
                    .iter_mut()
                    .zip(&along_x)
                    .zip(plus.iter().zip(&*cross));
                for ((power, &x), (&plus, &cross)) in modes {
                    *power = Polarisations::new([x, y, z]).power([plus, cross]);
                }
            }
        });
    }
    let weights = |k_squared| [weight(k_squared)];
    let [power] = binned_with(lattice, bins, comm, (slab, |power| power), weights);
    Ok(power)
}
