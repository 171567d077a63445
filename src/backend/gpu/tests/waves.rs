//! The gravitational waves' units, and their drift that waits.

use super::super::check::allowed_difference;
use super::*;
use crate::model::Waves;

fn problem() -> Problem {
    known_case("gravitational waves")
}

#[test]
fn resuming_changes_no_bit_however_faint_their_tails() {
    let problem = problem();
    let pulse = |site| {
        let distances = problem
            .lattice
            .indices(site)
            .map(|index| index as f64 - 0.3);
        (-3.0 * distances.iter().map(|one| one * one).sum::<f64>()).exp()
    };
    let sites = problem.lattice.site_count();
    let mut initial = vec![vec![0.0; sites]; problem.components().count()];
    initial[0] = (0..sites).map(pulse).collect();
    batches::assert_resumes_exactly(problem, &initial, 6);
}

/// They scale as the square of the slopes over M², in any precision.
#[test]
fn neither_tiny_slopes_nor_an_extreme_planck_mass_leave_the_range() {
    let sites = problem().lattice.site_count();
    // On a grid of 2⁻²⁰, so that sums with 1 are exact in f32x2.
    let ripple = |site| (case::noise(site) * 1024.0).round() / 2f64.powi(40);
    let initial = [
        (0..sites).map(|site| 1.0 + ripple(site)).collect(),
        vec![0.0; sites],
    ];
    for planck_mass in [1e-60, 1e60] {
        let waves = Some(Waves::new(planck_mass));
        let problem = Problem { waves, ..problem() };
        let momenta = |backend: &mut dyn Backend| {
            let mut trace = Trace::default();
            restore(backend, &initial, 0);
            backend.advance(leg(1, 2), &mut trace).unwrap();
            trace
                .read_fields(backend, &problem, &Communicator::alone())
                .unwrap();
            trace.fields.drain(..2);
            trace
        };
        let expected = momenta(&mut *case::cpu_backend(&problem).unwrap());
        assert!(expected.fields[1][0] != 0.0);
        for gpu in gpus().take(2) {
            let actual = momenta(&mut solver(&gpu, &problem, Path::Grid));
            assert!(actual.difference(&expected) < allowed_difference(gpu.context.precision));
        }
    }
}
