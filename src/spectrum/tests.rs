use std::f64::consts::TAU;

use super::*;
use crate::communicator::Communicator;
use crate::communicator::threads::on_ranks;
use crate::model::Lattice;

const GRIDS: [[usize; 3]; 10] = [
    [8, 8, 8],
    [7, 5, 9],
    [12, 3, 4],
    [2, 11, 2],
    [6, 7, 1],
    [5, 1, 6],
    [1, 4, 5],
    [53, 1, 1],
    [1, 1, 16],
    [1, 1, 1],
];

fn lattice(sites: [usize; 3]) -> Lattice {
    Lattice {
        sites,
        lengths: [1.0, 0.7, 1.3],
        ..Lattice::POINT
    }
}

fn random_field(lattice: &Lattice) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(7);
    (0..lattice.site_count())
        .map(|_| random.f64() - 0.3)
        .collect()
}

fn power_on_ranks(lattice: &Lattice, field: &[f64], ranks: usize) -> Vec<f64> {
    let bins = Bins::new(lattice, crate::model::Stencil::Compact);
    let own = |comm: Communicator| {
        binned_power(
            lattice,
            &bins,
            &comm,
            field[comm.slab(lattice).sites()].to_vec(),
        )
    };
    on_ranks(ranks, own).pop().unwrap()
}

/// |k| and |φ_k|² of every mode, from the definition of the Fourier transform.
fn fourier_power(lattice: &Lattice, field: &[f64]) -> Vec<(f64, f64)> {
    let mode = |site: usize| {
        let k = [0, 1, 2].map(|axis| {
            let (index, count) = (
                lattice.indices(site)[axis] as f64,
                lattice.sites[axis] as f64,
            );
            (index - count * (index / count).round()) * TAU / lattice.lengths[axis]
        });
        let (mut real, mut imaginary) = (0.0, 0.0);
        for (site, value) in field.iter().enumerate() {
            let phase: f64 = (0..3)
                .map(|axis| k[axis] * lattice.position(site)[axis])
                .sum();
            real += value * phase.cos() / field.len() as f64;
            imaginary -= value * phase.sin() / field.len() as f64;
        }
        (
            k[0].hypot(k[1]).hypot(k[2]),
            real * real + imaginary * imaginary,
        )
    };
    (0..field.len()).map(mode).collect()
}

#[test]
fn shells_match_a_direct_fourier_sum_on_any_number_of_ranks() {
    for lattice in GRIDS.map(lattice) {
        let (field, bins) = (
            random_field(&lattice),
            Bins::new(&lattice, crate::model::Stencil::Compact),
        );
        let longest = lattice
            .active_axes()
            .map(|axis| lattice.lengths[axis])
            .fold(0.0, f64::max);
        let mut shells = std::collections::BTreeMap::<u64, Vec<(f64, f64)>>::new();
        for (k, power) in fourier_power(&lattice, &field) {
            let shell = (k * longest / TAU + 1e-9).round() as u64;
            shells.entry(shell).or_default().push((k, power));
        }
        let counts: Vec<u64> = shells.values().map(|modes| modes.len() as u64).collect();
        assert_eq!(bins.counts, counts, "{lattice:?}");
        assert!(counts.len() <= Bins::most(&lattice));

        for ranks in 1..=4 {
            let measured = power_on_ranks(&lattice, &field, ranks);
            for (bin, modes) in shells.values().enumerate() {
                let k = modes.iter().map(|mode| mode.0).sum::<f64>() / modes.len() as f64;
                let power: f64 = modes.iter().map(|mode| mode.1).sum();
                assert!((bins.k[bin] - k).abs() < 1e-12, "{lattice:?}");
                assert!(
                    (measured[bin] - power).abs() < 1e-15,
                    "{lattice:?}, {ranks}"
                );
            }
        }
    }
}

#[test]
fn the_transform_has_the_same_bits_on_any_number_of_ranks_and_undoes_itself() {
    for lattice in GRIDS.map(lattice) {
        let transformed = |field: &[f64], ranks| {
            let slabs = on_ranks(ranks, |comm| {
                let mut slab = field[comm.slab(&lattice).sites()].to_vec();
                transform(&lattice, &comm, &mut slab);
                slab
            });
            slabs.concat()
        };
        let field = random_field(&lattice);
        let once = transformed(&field, 1);
        (2..=5).for_each(|ranks| assert_eq!(transformed(&field, ranks), once));
        for (twice, value) in transformed(&once, 2).into_iter().zip(&field) {
            assert!((twice / field.len() as f64 - value).abs() < 1e-14);
        }
    }
}

#[test]
fn extreme_boxes_have_few_shells_and_keep_the_mean_apart() {
    let flat = Lattice {
        sites: [4, 4, 1],
        lengths: [1e9, 1e-9, 1.0],
        ..Lattice::POINT
    };
    assert_eq!(
        Bins::new(&flat, crate::model::Stencil::Compact).counts,
        [1, 3, 8, 4]
    );
    assert!(Bins::most(&lattice([100_000; 3])) <= 65_537);
}
