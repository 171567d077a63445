//! Formulas and several fields against the CPU.

use super::super::check::allowed_difference;
use super::*;
use crate::Result;
use crate::model::Background;

const NAMES: [&str; 8] = ["a", "b", "c", "d", "f", "g", "h", "k"];

/// On a line of 13 sites.
pub fn line(fields: usize, text: &str, hubble: f64) -> Problem {
    let problem = case::problem([13, 1, 1], Form::Two, 3, hubble);
    case::with_formula(problem, &NAMES[..fields], text)
}

/// The same lattice and step in units of time that are `unit` times longer.
fn slowed(mut problem: Problem, unit: f64) -> Problem {
    problem.dt *= unit;
    problem.lattice.lengths = problem.lattice.lengths.map(|length| length * unit);
    problem
}

pub fn eight_fields() -> Problem {
    let pairs = (0..8).map(|at| format!("{}^2*{}^2", NAMES[at], NAMES[(at + 1) % 8]));
    let text = pairs.collect::<Vec<_>>().join(" + ") + " + 2*a*k";
    case::with_formula(case::problem([4, 1, 3], Form::Two, 3, 0.3), &NAMES, &text)
}

/// Fields at rest, each with this mean and this much noise.
fn at_rest(problem: &Problem, fields: &[(f64, f64)]) -> Vec<Vec<f64>> {
    let sites = problem.lattice.site_count();
    let of_field = |(field, &(mean, spread)): (usize, &(f64, f64))| {
        let value = |site| mean + spread * case::noise(field * sites + site);
        [(0..sites).map(value).collect(), vec![0.0; sites]]
    };
    fields.iter().enumerate().flat_map(of_field).collect()
}

fn follow(
    backend: &mut dyn Backend,
    problem: &Problem,
    initial: &[Vec<f64>],
    steps: u64,
) -> Result<Trace> {
    let mut trace = Trace::default();
    trace.measurements.push(restore(backend, initial, 0));
    backend.advance(leg(steps, steps), &mut trace)?;
    trace.read_fields(backend, problem, &Communicator::alone())?;
    Ok(trace)
}

/// Each field and each sum is compared relative to its own size.
#[track_caller]
pub fn assert_follows_cpu(gpu: &Gpu, problem: &Problem, fields: &[(f64, f64)], steps: u64) {
    let (initial, precision) = (at_rest(problem, fields), gpu.context.precision);
    let on = |backend: &mut dyn Backend| follow(backend, problem, &initial, steps).unwrap();
    let expected = on(&mut *case::cpu_backend(problem).unwrap());
    let [resident, grid] = PATHS.map(|path| on(&mut solver(gpu, problem, path)));
    assert!(resident.fields == grid.fields, "{precision}");
    for trace in [resident, grid] {
        let difference = trace.difference(&expected);
        let allowed = allowed_difference(precision);
        assert!(difference <= allowed, "{precision}: {difference:e}");
    }
}

#[test]
fn eight_fields_follow_the_cpu_within_default_limits() {
    let as_a_small_card = |switches: &mut Switches| {
        switches.default_limits = true;
        switches.as_hardware = Some(wgpu::DeviceType::DiscreteGpu);
    };
    let Some(gpu) = gpus_with(as_a_small_card).next() else {
        return;
    };
    let mut problem = eight_fields();
    assert_follows_cpu(&gpu, &problem, &[(0.2, 1.0); 8], 6);
    problem.lattice.sites = [200; 3];
    let bytes = gpu.footprint(&problem, &Communicator::alone()).device_bytes;
    assert!((32.0..=40.0).contains(&(bytes / 8.0 / 8e6)), "{bytes}");
}

#[test]
fn fields_of_any_size_are_each_solved_to_their_own_rounding() {
    // a drives b, which drives c; nothing drives d.
    let problem = line(4, "a^4 + 1e-8*a*b + 1e-50*b*c + a^2*d^2", 0.0);
    for gpu in gpus() {
        for (b, d) in [(0.0, 0.0), (1e-8, 1e-8), (1e-60, 1e-100)] {
            let fields = [(0.0, 1.0), (0.0, b), (0.0, 0.0), (0.0, d)];
            assert_follows_cpu(&gpu, &problem, &fields, 6);
        }
    }
}

#[test]
fn planck_units_and_gev_work_at_every_precision() {
    let planck = line(1, "1e-13*a^4/4", 0.0);
    let gev = slowed(line(1, "1e60*tanh(a/2.4e18)^2 + 1e-13*a^4", 0.0), 1e-12);
    for gpu in gpus() {
        for size in [1e-6, 20.0] {
            let problem = slowed(planck.clone(), 3e6 / size);
            assert_follows_cpu(&gpu, &problem, &[(size, size / 3.0)], 20);
        }
        // The force is 1e-28 of what the lattice could exert.
        assert_follows_cpu(&gpu, &planck, &[(1e-6, 0.0)], 20);
        assert_follows_cpu(&gpu, &gev, &[(1e18, 3e17)], 20);
    }
}

#[test]
fn sixty_e_folds_keep_a_rolling_and_a_decaying_field_in_range() {
    let mut problem = slowed(line(2, "1e-14*a^4 + 4e-11*b^2", 0.0), 2e6);
    problem.background = Background::de_sitter(5e-6);
    let steps = (60.0 / 5e-6 / problem.dt) as u64;
    for gpu in gpus().take(2) {
        let initial = at_rest(&problem, &[(5.0, 1e-1), (0.0, 1e-6)]);
        let on = |backend: &mut dyn Backend| follow(backend, &problem, &initial, steps).unwrap();
        let expected = on(&mut *case::cpu_backend(&problem).unwrap());
        assert!(expected.measurements[1].fields[1].rms < 1e-40);
        let difference = on(&mut solver(&gpu, &problem, Path::Resident)).difference(&expected);
        assert!(difference < 1e-9, "{difference:e}");
    }
}

#[test]
fn stiff_potentials_and_long_steps_converge() {
    let quartic = line(2, "1e5*a^4 + 1e5*a^2*b^2", 0.2);
    for gpu in gpus().take(2) {
        assert_follows_cpu(&gpu, &quartic, &[(0.0, 1.0), (0.0, 1e-8)], 3);
        let mut long = quartic.clone();
        long.dt = 0.3;
        assert_follows_cpu(&gpu, &long, &[(0.0, 1e-2), (0.0, 1e-2)], 3);
    }
}

#[test]
fn a_formula_too_long_to_write_out_follows_the_cpu() {
    let terms = (1..=24).map(|k| format!("tanh({k}*a/9 + b)^2/{k}"));
    let text = terms.collect::<Vec<_>>().join(" + ");
    let problem = case::with_formula(
        case::problem([5, 1, 1], Form::One, 3, 0.3),
        &NAMES[..2],
        &text,
    );
    for gpu in gpus().take(2) {
        assert_follows_cpu(&gpu, &problem, &[(0.0, 1.0); 2], 2);
    }
}

#[test]
fn leaving_the_domain_ends_the_run_as_on_the_cpu() {
    for (text, cause) in [
        ("300*a + log(a)", "log of a negative"),
        ("300*a + sqrt(a)", "sqrt of a negative"),
        ("300*a - 1e-9/a", "division by zero"),
    ] {
        let problem = line(1, text, 0.0);
        let initial = at_rest(&problem, &[(1.0, 0.01)]);
        let fail = |backend: &mut dyn Backend| {
            let message = follow(backend, &problem, &initial, 100).unwrap_err();
            // What follows is the value of the field.
            message.to_string().split("where").next().map(String::from)
        };
        let expected = fail(&mut *case::cpu_backend(&problem).unwrap());
        assert!(expected.as_ref().unwrap().contains(cause), "{expected:?}");
        for gpu in gpus().take(2) {
            let path = PATHS[gpu.context.precision as usize % 2];
            assert_eq!(fail(&mut solver(&gpu, &problem, path)), expected);
        }
    }
}

#[test]
fn only_a_real_power_has_an_energy_at_a_logarithm_of_zero() {
    let Some(gpu) = gpus().next() else { return };
    for (text, has_value) in [("abs(a)^2.5", true), ("300*a + log(a)", false)] {
        let problem = line(1, text, 0.0);
        let mut initial = at_rest(&problem, &[(1.0, 0.0)]);
        initial[0][5] = 0.0;
        let measured = restore(&mut solver(&gpu, &problem, Path::Resident), &initial, 0);
        assert_eq!(measured.energies.potential.is_finite(), has_value);
    }
}
