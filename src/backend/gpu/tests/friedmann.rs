//! The universe that the device steps.

use super::super::check::allowed_difference;
use super::*;
use crate::model::{Background, Expansion, Order};

#[test]
fn resuming_a_driven_universe_after_every_step_changes_no_bit() {
    let mut problem = case::driven(known_case("three fields"), 1.0);
    problem.time_order = Order::Fourth;
    for (gpu, path) in gpus().zip([Path::Grid, Path::Resident, Path::Grid]) {
        let mut backend = solver(&gpu, &problem, path);
        let whole = run(&mut backend, &problem, 1.0, 5);
        let mut resumed = run(&mut backend, &problem, 1.0, 1);
        for step in 1..5 {
            let expansion_state = backend.expansion_state().unwrap();
            backend = solver(&gpu, &problem, path);
            backend.write_expansion_state(expansion_state);
            let measured = restore(&mut backend, &resumed.fields, step);
            assert_eq!(resumed.measurements.pop(), Some(measured));
            backend.advance(leg(step + 1, 1), &mut resumed).unwrap();
            (resumed.read_fields(&mut backend, &problem, &Communicator::alone())).unwrap();
        }
        assert!(resumed == whole, "{} on {path:?}", gpu.context.precision);
    }
}

#[test]
fn no_size_of_the_fields_or_of_the_planck_mass_is_out_of_range() {
    let mut problem = known_case("friedmann");
    for gpu in gpus() {
        for (amplitude, planck_mass) in [(1e-40, 5e-40), (1e30, 5e30), (1.0, 1e25)] {
            case::terms(&mut problem).powers[0].lambda = 0.7 / (amplitude * amplitude);
            problem.background = Background::new(Expansion::Friedmann { planck_mass }, 0.0, 0.5);
            let mut cpu = case::cpu_backend(&problem).unwrap();
            let expected = run(&mut *cpu, &problem, amplitude, 6);
            let found = run(
                &mut solver(&gpu, &problem, Path::Grid),
                &problem,
                amplitude,
                6,
            );
            let (difference, precision) = (found.difference(&expected), gpu.context.precision);
            assert!(
                difference < allowed_difference(precision),
                "{difference:e} in {precision} at {amplitude:e}"
            );
        }
    }
}
