//! What sweeps in f32 must not lose, beside the CPU's in f64.

use super::*;
use crate::model::Terms;

fn free_field(sites: usize, mass_squared: f64, dt: f64) -> Problem {
    let mut problem = case::problem([sites, 1, 1], Form::Two, 3, 0.0);
    *case::terms(&mut problem) = Terms {
        mass_squared,
        powers: Vec::new(),
        cosine: None,
    };
    (problem.dt, problem.max_iterations) = (dt, 10_000);
    problem
}

/// φ and ψ after `steps` from `phi` at rest: on each path of a GPU with f64, and then on the CPU.
fn outcomes(problem: &Problem, phi: Vec<f64>, steps: u64) -> Option<[Vec<Vec<f64>>; 3]> {
    let gpu = gpus()
        .next()
        .filter(|gpu| gpu.context.precision == Precision::F64)?;
    let initial = [phi.clone(), vec![0.0; phi.len()]];
    let make = |backend: &mut dyn Backend| {
        let mut trace = Trace::default();
        restore(backend, &initial, 0);
        backend.advance(Leg::unmeasured(steps), &mut trace).unwrap();
        trace
            .read_fields(backend, problem, &Communicator::alone())
            .unwrap();
        trace.fields
    };
    let [resident, grid] = PATHS.map(|path| make(&mut solver(&gpu, problem, path)));
    assert!(resident == grid);
    Some([
        resident,
        grid,
        make(&mut *case::cpu_backend(problem).unwrap()),
    ])
}

#[test]
fn a_tail_far_below_the_range_of_f32_still_grows() {
    let problem = free_field(61, -400.0, 0.005);
    let pulse = (0..61).map(|site| 1e-200 + f64::from(u8::from(site == 0)));
    let Some([gpu, _, cpu]) = outcomes(&problem, pulse.collect(), 10) else {
        return;
    };
    assert!(
        (gpu[0][30] / 1e-200 / 1f64.cosh() - 1.0).abs() < 2e-3,
        "{:e}",
        gpu[0][30]
    );
    assert!((gpu[0][0] / cpu[0][0] - 1.0).abs() < 1e-14);
}

#[test]
fn a_kick_too_small_to_move_phi_keeps_its_digits_in_psi() {
    // A step that is short beside the cells, and one that is long.
    for (dt, allowed) in [(0.011, 1e-14), (0.5, 2e-13)] {
        let problem = free_field(7, 1e-25, dt);
        let Some([gpu, ..]) = outcomes(&problem, vec![0.7; 7], 3) else {
            return;
        };
        assert!(
            (gpu[1][0] / (-3.0 * dt * 0.7e-25) - 1.0).abs() < allowed,
            "{dt}"
        );
    }
}

#[test]
fn stiff_masses_converge_although_momentum_builds_up_rounding() {
    for mass_squared in [1e4, 9e4, 4e6] {
        let problem = free_field(61, mass_squared, 0.1);
        let Some([gpu, _, cpu]) = outcomes(&problem, (0..61).map(case::noise).collect(), 3) else {
            return;
        };
        let mut differences = gpu[0].iter().zip(&cpu[0]).map(|(a, b)| (a - b).abs());
        assert!(differences.all(|difference| difference < 1e-16 * mass_squared));
    }
}
