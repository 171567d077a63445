use super::*;
use crate::communicator::threads::on_ranks;
use crate::model::Variable;
use crate::spectrum::{Bins, binned_power};

/// φ, ψ and the spectrum of φ.
fn loaded(settings: &str, ranks: usize) -> Result<[Vec<f64>; 3]> {
    let config = Config::from_toml(&format!(
        "backend = 'cpu'\nthreads = 1\nt_end = 1\n{settings}"
    ))?;
    let lattice = &config.problem.lattice;
    let parts = on_ranks(ranks, |comm| {
        let device = crate::backend::open(&config.hardware, None, &comm)?;
        let mut backend = device.backend(&config.problem, &comm)?;
        // Ranks thus differ in whether they draw a momentum along with its field.
        let spare_bytes = if comm.is_root() { f64::INFINITY } else { 0.0 };
        let loading = Loading {
            noise: Some(Curvature::at_the_start(&config.problem.background)),
            variables: &Variable::BOTH,
            spare_bytes,
        };
        load(&config, &comm, backend.as_mut(), loading)?;
        backend.start(0)?;
        let [phi, psi] = Variable::BOTH.map(|field| {
            let mut values = vec![0.0; comm.slab(lattice).sites().len()];
            backend.read(field.of(0), 0, &mut values).unwrap();
            values
        });
        let power = binned_power(
            lattice,
            &Bins::new(lattice, crate::model::Stencil::Compact),
            &comm,
            phi.clone(),
        );
        Ok([phi, psi, if comm.is_root() { power } else { Vec::new() }])
    });
    let parts = parts.into_iter().collect::<Result<Vec<_>>>()?;
    Ok([0, 1, 2].map(|index| parts.iter().flat_map(|part| part[index].clone()).collect()))
}

#[test]
fn a_seed_gives_the_same_bits_on_any_number_of_ranks() {
    for (grid, phase) in [("9x6x11", "x + y + z"), ("20x9", "x + y"), ("37", "x")] {
        for data in [
            &format!("noise = 'vacuum'\nhubble = 0.5\nphi = '3 + sin(2*pi*({phase}))/7'"),
            "noise = 'power-law'\nnoise_index = -2\nnoise_cutoff = 20\nseed = 5",
        ] {
            let settings = format!("grid = '{grid}'\n{data}");
            let [phi, psi, power] = loaded(&settings, 1).unwrap();
            let mean_square = phi.iter().map(|value| value * value).sum::<f64>() / phi.len() as f64;
            for ranks in 2..=4 {
                let [spread_phi, spread_psi, spread_power] = loaded(&settings, ranks).unwrap();
                assert_eq!((&spread_phi, &spread_psi), (&phi, &psi), "{settings}");
                assert!((spread_power.iter().sum::<f64>() / mean_square - 1.0).abs() < 1e-13);
                for (spread, alone) in spread_power.iter().zip(&power) {
                    assert!((spread - alone).abs() <= 1e-13 * alone, "{settings}");
                }
            }
        }
    }
}

#[test]
fn a_bad_site_on_the_last_rank_is_named_by_the_first() {
    let error = loaded("grid = '4x4x8'\npsi = '1/(z - 7/8)'", 3).unwrap_err();
    assert!(matches!(error, Error::Input(message) if message.contains("(0, 0, 7)")));
}
