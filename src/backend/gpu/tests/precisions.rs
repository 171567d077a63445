//! The arithmetic, and the range that the changing units give every precision.

use super::super::check::{allowed_difference, arithmetic_errors};
use super::*;
use crate::Error;
use crate::backend::TRANSFER_SITES;
use crate::model::Background;

#[test]
fn the_sine_and_the_arithmetic_match_the_hosts() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut anywhere = || (2.0 * random.f64() - 1.0) * 2f64.powi(random.i32(-30..30));
    let mut pairs: Vec<_> = (0..1 << 14).map(|_| [anywhere(), anywhere()]).collect();
    // The zeros and peaks of the sine, where its argument folds, and just beside them.
    for (index, pair) in pairs.iter_mut().take(41 * 3).enumerate() {
        pair[0] = ((index / 3) as f64 - 20.0) / 2.0 * [1.0, 1.0 - 1e-9, 1.0 + 1e-9][index % 3];
    }
    for gpu in gpus() {
        let precision = gpu.context.precision;
        let errors = arithmetic_errors(&gpu.context, &pairs).unwrap();
        let within = errors
            .iter()
            .all(|&error| error <= precision.rounding_floor());
        assert!(within, "{precision}: {errors:?}");
    }
}

#[track_caller]
fn assert_follows_cpu(gpu: &Gpu, problem: &Problem, amplitude: f64, steps: u64) {
    let expected = run(
        &mut *case::cpu_backend(problem).unwrap(),
        problem,
        amplitude,
        steps,
    );
    let [resident, grid] =
        PATHS.map(|path| run(&mut solver(gpu, problem, path), problem, amplitude, steps));
    let precision = gpu.context.precision;
    assert!(resident.fields == grid.fields, "{precision}");
    let difference = resident
        .difference(&expected)
        .max(grid.difference(&expected));
    assert!(
        difference <= allowed_difference(precision),
        "{precision}: {difference:e}"
    );
}

#[test]
fn amplitudes_far_outside_the_range_of_f32_work() {
    for gpu in gpus() {
        let mut problem = known_case("form 3, contracting");
        for amplitude in [0.0, 1e-12, 1e-50] {
            assert_follows_cpu(&gpu, &problem, amplitude, 6);
        }
        // The step must resolve the potential's frequency, which grows as φ².
        for amplitude in [1e6, 1e40] {
            problem.dt = 0.01 / (amplitude * amplitude);
            assert_follows_cpu(&gpu, &problem, amplitude, 6);
        }
    }
}

#[test]
fn a_long_expansion_stays_in_range_whether_the_field_decays_or_freezes() {
    for gpu in gpus() {
        for mass_squared in [4.0, 0.0] {
            let mut problem = known_case("form 3, contracting");
            problem.background = Background::de_sitter(1.0);
            case::terms(&mut problem).mass_squared = mass_squared;
            problem.dt = 0.25;
            problem.lattice.lengths[0] = 40.0;
            assert_follows_cpu(&gpu, &problem, 1e-3, 800);
        }
    }
}

#[test]
fn pieces_of_very_different_size_are_read_back_exactly() {
    let Some(gpu) = gpus().next() else { return };
    let sites = 2 * TRANSFER_SITES + 1000;
    let mut backend = solver(
        &gpu,
        &case::problem([sites, 1, 1], Form::Two, 3, 0.0),
        Path::Grid,
    );
    let size = |site: usize| 2f64.powi([-40, 20, -10, 0][site / 300_000]);
    let value = |site| f64::from(case::noise(site) as f32) * size(site);
    let values: Vec<_> = (0..sites).map(value).collect();
    for (index, piece) in values.chunks(100_000).enumerate() {
        backend
            .write(Variable::Phi.of(0), index * 100_000, piece)
            .unwrap();
    }
    let mut read = vec![0.0; sites - 5];
    backend.read(Variable::Phi.of(0), 5, &mut read).unwrap();
    assert!(read == values[5..]);
    let measured = backend.start(0).unwrap();
    backend.read(Variable::Phi.of(0), 5, &mut read).unwrap();
    assert!(read == values[5..]);
    assert_eq!(
        measured.fields[0].max,
        values.iter().copied().fold(0.0, f64::max)
    );

    backend
        .write(Variable::Psi.of(0), sites - 1, &[f64::NAN])
        .unwrap();
    assert!(matches!(backend.start(0), Err(Error::Input(_))));
}
