//! Fourier interpolation from one grid to another in the same box.
//!
//! Along each axis a wave that both grids resolve keeps its Hartley coefficient. An even grid has
//! only the cosine at its Nyquist number N, and cas(Nx) + cas(−Nx) = 2 cos(Nx). So that coefficient
//! is split between ±N on a finer grid, and a finer grid's ±N add up to it.

use super::hartley::transform_displaced;
use super::{Modes, transform};
use crate::communicator::Communicator;
use crate::model::Lattice;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::sum::Sum;

/// Variations below this share of a field's size are the rounding of its transform.
const ROUNDING: f64 = 1e-13;

pub struct Resampled {
    pub slab: Vec<f64>,
    /// The rms of the waves that the new grid cannot hold, over the field's rms about its mean.
    pub lost: f64,
}

/// Collective: takes this rank's slab of `from`, which may be empty, and gives its slab of `to`.
/// On both, the values lie a `displacement` of so many cells beyond their sites. The bits depend on neither
/// threads nor ranks.
pub fn resample(
    from: &Lattice,
    to: &Lattice,
    displacement: [f64; 3],
    comm: &Communicator,
    mut slab: Vec<f64>,
) -> Resampled {
    // In units of its largest value, no sum or square of a field leaves the range of f64.
    let mut size = [(slab.iter()).fold(f64::MIN_POSITIVE, |size, value| value.abs().max(size))];
    comm.max(&mut size);
    let count = from.site_count() as f64;
    (slab.iter_mut()).for_each(|value| *value = *value / size[0] / count);
    let lead =
        [0, 1, 2].map(|axis| displacement[axis] * (1.0 - to.spacing(axis) / from.spacing(axis)));
    transform_displaced(from, comm, &mut slab, [false; 3], lead);
    let before = variance(from, from, comm, &slab);

    let mut slab = move_modes(from, to, comm, slab);
    let lost = (before - variance(to, from, comm, &slab)).max(0.0).sqrt();
    transform(to, comm, &mut slab);
    slab.iter_mut().for_each(|value| *value *= size[0]);
    Resampled {
        slab,
        lost: if lost > ROUNDING {
            lost / before.sqrt()
        } else {
            0.0
        },
    }
}

/// Collective: the variance over the sites of `measured_on`, of the waves whose `coefficients`
/// belong to `lattice`.
fn variance(
    lattice: &Lattice,
    measured_on: &Lattice,
    comm: &Communicator,
    coefficients: &[f64],
) -> f64 {
    // A Nyquist cosine has a mean square of 1 on its own grid, and of ½ on a finer one.
    let weight = |axis: usize, number: i64| {
        let (own, other) = (lattice.sites[axis], measured_on.sites[axis]);
        match 2 * number.unsigned_abs() as usize {
            twice if twice == own && own < other => 0.5,
            twice if twice == other && other < own => 2.0,
            _ => 1.0,
        }
    };
    let modes = Modes::new(lattice, comm.slab(lattice).sites().start);
    let waves = (coefficients.iter().zip(modes)).filter(|(_, mode)| mode.numbers != [0; 3]);
    let mut sum = [Sum::of(waves.map(|(coefficient, mode)| {
        let weights = (0..3).map(|axis| weight(axis, mode.numbers[axis]));
        coefficient * coefficient * weights.product::<f64>()
    }))];
    comm.sum(&mut sum);
    sum[0]
}

/// Where the wave `number` of an axis of `from` sites goes among `to` sites, and with what share.
fn places(number: i64, from: usize, to: usize) -> impl Iterator<Item = (usize, f64)> {
    let twice = 2 * number.unsigned_abs() as usize;
    let count = match twice {
        _ if twice > to => 0,
        _ if twice == from && from < to => 2,
        _ => 1,
    };
    let place = move |number: i64| (number.rem_euclid(to as i64) as usize, 1.0 / count as f64);
    [number, -number].into_iter().take(count).map(place)
}

/// Collective: hands each coefficient to the rank that has its mode in `to`. The ranks take
/// turns, so that coefficients which fold into one are always added in the same order.
fn move_modes(
    from: &Lattice,
    to: &Lattice,
    comm: &Communicator,
    coefficients: Vec<f64>,
) -> Vec<f64> {
    let ranks = 0..comm.size();
    let ends: Vec<_> = (ranks.clone())
        .map(|rank| to.slab(rank, comm.size()).sites().end)
        .collect();
    let own = comm.slab(to).sites();
    let mut moved = vec![0.0; own.len()];
    let mut add = |sites: &[usize], values: &[f64]| {
        for (site, value) in sites.iter().zip(values) {
            moved[site - own.start] += value;
        }
    };
    for sender in ranks {
        let sent = from.slab(sender, comm.size()).sites();
        for piece in pieces(sent.clone(), TRANSFER_SITES) {
            if sender != comm.rank() {
                let mut count = [0_usize];
                comm.receive(sender, &mut count);
                let (mut sites, mut values) = (vec![0; count[0]], vec![0.0; count[0]]);
                comm.receive(sender, &mut sites);
                comm.receive(sender, &mut values);
                add(&sites, &values);
                continue;
            }
            let mut parcels = vec![(Vec::new(), Vec::new()); comm.size()];
            let values = &coefficients[piece.start - sent.start..piece.end - sent.start];
            for (value, mode) in values.iter().zip(Modes::new(from, piece.start)) {
                for (site, share) in sites_of(mode.numbers, from, to) {
                    let (sites, values) = &mut parcels[ends.partition_point(|&end| end <= site)];
                    sites.push(site);
                    values.push(share * value);
                }
            }
            for (rank, (sites, values)) in parcels.iter().enumerate() {
                if rank == sender {
                    add(sites, values);
                } else {
                    comm.send(rank, &[sites.len()]);
                    comm.send(rank, sites);
                    comm.send(rank, values);
                }
            }
        }
    }
    moved
}

/// [`places`] along all three axes, as flat indices of `to`.
fn sites_of(numbers: [i64; 3], from: &Lattice, to: &Lattice) -> impl Iterator<Item = (usize, f64)> {
    let along = move |axis: usize| places(numbers[axis], from.sites[axis], to.sites[axis]);
    let [nx, ny, _] = to.sites;
    along(2).flat_map(move |(k, z)| {
        along(1)
            .flat_map(move |(j, y)| along(0).map(move |(i, x)| (i + nx * (j + ny * k), x * y * z)))
    })
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::communicator::threads::on_ranks;

    /// The weight of site `i` of `from` at site `j` of `to`, as a plain sum of cosines.
    fn kernel(i: usize, from: usize, j: usize, to: usize) -> f64 {
        let distance = TAU * (j as f64 / to as f64 - i as f64 / from as f64);
        let pair = |number: usize| {
            let is_single = number == 0 || 2 * number == from;
            (number as f64 * distance).cos() * if is_single { 1.0 } else { 2.0 }
        };
        (0..=from.min(to) / 2).map(pair).sum::<f64>() / from as f64
    }

    fn by_sums(from: &Lattice, to: &Lattice, values: &[f64]) -> Vec<f64> {
        let at = |target: usize| {
            let terms = values.iter().enumerate().map(|(site, value)| {
                let (i, j) = (from.indices(site), to.indices(target));
                let along =
                    |axis: usize| kernel(i[axis], from.sites[axis], j[axis], to.sites[axis]);
                value * along(0) * along(1) * along(2)
            });
            terms.sum()
        };
        (0..to.site_count()).map(at).collect()
    }

    fn spread(values: &[f64]) -> f64 {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let squares = values.iter().map(|value| (value - mean).powi(2));
        squares.sum::<f64>().sqrt()
    }

    #[test]
    fn values_at_the_cells_centres_stay_there() {
        let [from, to] = [6, 10].map(|sites| Lattice {
            sites: [sites, 1, 1],
            lengths: [1.0; 3],
            ..Lattice::POINT
        });
        let wave = |sites: usize| {
            (0..sites).map(move |site| (2.0 * TAU * (site as f64 + 0.5) / sites as f64 + 1.0).sin())
        };
        let found = resample(
            &from,
            &to,
            [0.5, 0.0, 0.0],
            &Communicator::alone(),
            wave(6).collect(),
        );
        assert!((found.slab.iter().zip(wave(10))).all(|(a, b)| (a - b).abs() < 1e-14));
    }

    #[test]
    fn any_two_grids_agree_with_plain_sums_on_any_ranks() {
        let mut random = fastrand::Rng::with_seed(11);
        for case in 0..60 {
            let [from, to] = [(); 2].map(|()| Lattice {
                sites: [(); 3].map(|()| random.usize(1..=6)),
                lengths: [1.0, 0.7, 1.3],
                ..Lattice::POINT
            });
            let values: Vec<f64> = (0..from.site_count()).map(|_| random.f64()).collect();
            let alone = resample(&from, &to, [0.0; 3], &Communicator::alone(), values.clone());
            let expected = by_sums(&from, &to, &values);
            for (actual, expected) in alone.slab.iter().zip(&expected) {
                assert!((actual - expected).abs() < 1e-13, "{from:?} to {to:?}");
            }
            let back = by_sums(&to, &from, &expected);
            let missing: Vec<f64> = values.iter().zip(back).map(|(a, b)| a - b).collect();
            let lost = spread(&missing) / spread(&values).max(1e-3);
            assert!((alone.lost - lost).abs() < 1e-6, "{from:?} to {to:?}");

            on_ranks(2 + case % 4, |comm| {
                let own = values[comm.slab(&from).sites()].to_vec();
                let shared = resample(&from, &to, [0.0; 3], &comm, own);
                assert_eq!(shared.slab, alone.slab[comm.slab(&to).sites()]);
            });
        }
    }
}
