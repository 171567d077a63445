//! However a run is cut in time, the bits are the same.

use super::super::check::{allowed_difference, every_function};
use super::*;
use crate::Result;
use crate::backend::{Observer, Progress};
use crate::model::{Background, Energies, Substep};

#[test]
fn resuming_after_every_step_changes_no_bit() {
    let mut problem = known_case("form 3, contracting");
    problem.lattice = case::problem([45, 1, 1], Form::Two, 3, 0.0).lattice;
    // The units change at almost every step, and the pulse's tails reach down to the least value.
    problem.background = Background::de_sitter(15.0);
    let sites = problem.lattice.site_count();
    let pulse = (0..sites).map(|site| 1.7 * (-1.4 * (site as f64 - 22.3).powi(2)).exp());
    let initial = [pulse.collect(), vec![0.0; sites]];
    assert_resumes_exactly(problem, &initial, 30);
}

#[test]
fn resuming_a_stiff_formula_with_a_driven_field_changes_no_bit() {
    let problem = every_function();
    let sites = problem.lattice.site_count();
    let mut initial = vec![vec![0.0; sites]; 4];
    initial[0] = (0..sites).map(case::noise).collect();
    assert_resumes_exactly(problem, &initial, 4);
}

pub fn assert_resumes_exactly(problem: Problem, initial: &[Vec<f64>], steps: u64) {
    for gpu in gpus() {
        for path in PATHS
            .into_iter()
            .filter(|&path| path == Path::Grid || problem.waves.is_none())
        {
            let (mut whole, mut backend) = (Trace::default(), solver(&gpu, &problem, path));
            restore(&mut backend, initial, 0);
            backend.advance(leg(steps, 1), &mut whole).unwrap();
            whole
                .read_fields(&mut backend, &problem, &Communicator::alone())
                .unwrap();

            let mut resumed = Trace::default();
            restore(&mut backend, initial, 0);
            for step in 0..steps {
                resumed
                    .read_fields(&mut backend, &problem, &Communicator::alone())
                    .unwrap();
                backend = solver(&gpu, &problem, path);
                let measured = restore(&mut backend, &resumed.fields, step);
                assert!(
                    resumed
                        .measurements
                        .last()
                        .is_none_or(|last| *last == measured)
                );
                backend.advance(leg(step + 1, 1), &mut resumed).unwrap();
            }
            resumed
                .read_fields(&mut backend, &problem, &Communicator::alone())
                .unwrap();
            assert!(resumed == whole, "{} on {path:?}", gpu.context.precision);
        }
    }
}

/// Asks to stop at every chance.
struct Impatient(Trace);

impl Observer for Impatient {
    fn substep(&mut self, substep: &Substep, energies: &Energies) {
        self.0.substep(substep, energies);
    }

    fn measured(&mut self, progress: Progress, measurement: &Measurement) -> Result<()> {
        self.0.measured(progress, measurement)
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        false
    }
}

#[test]
fn a_stopped_leg_ends_on_a_whole_step_and_reports_all_of_it() {
    const STEPS: u64 = 100;
    let Some(gpu) = gpus().next() else { return };
    let problem = known_case("fourth order, cosine");
    for path in PATHS {
        let mut backend = solver(&gpu, &problem, path);
        case::load(&mut backend, &problem, &Communicator::alone(), 1.0).unwrap();
        let mut stopped = Impatient(Trace::default());
        stopped.0.measurements.push(backend.start(0).unwrap());
        let (mut step, mut legs) = (0, 0);
        while step < STEPS {
            step = backend
                .advance(leg(STEPS, STEPS), &mut stopped)
                .unwrap()
                .step;
            assert_eq!(stopped.0.substeps.len() as u64, 3 * step);
            legs += 1;
        }
        assert!(legs > 1);
        stopped
            .0
            .read_fields(&mut backend, &problem, &Communicator::alone())
            .unwrap();
        assert!(
            stopped.0 == run(&mut backend, &problem, 1.0, STEPS),
            "{path:?}"
        );
    }
}

fn long_steps() -> Problem {
    Problem {
        dt: 0.15,
        ..case::problem([24, 1, 3], Form::Two, 3, 0.0)
    }
}

#[test]
fn a_solve_longer_than_a_dispatch_goes_on_in_the_next() {
    let Some(gpu) = gpus().next() else { return };
    let mut problem = long_steps();
    (problem.dt, problem.max_iterations) = (9.0, 100_000);
    let expected = run(&mut *case::cpu_backend(&problem).unwrap(), &problem, 0.1, 2);
    let [resident, grid] =
        PATHS.map(|path| run(&mut solver(&gpu, &problem, path), &problem, 0.1, 2));
    assert!(resident.fields == grid.fields);
    // The rounding floor grows with the stiffness, which is 10^4 here.
    let allowed = 1e4 * allowed_difference(gpu.context.precision);
    assert!(resident.difference(&expected) < allowed);
}

#[test]
fn a_failure_is_explained_as_on_the_cpu_after_the_same_rows() {
    let Some(gpu) = gpus().next() else { return };
    let mut blows_up = long_steps();
    blows_up.dt = 0.001;
    case::terms(&mut blows_up).powers[0].lambda = -1.0;
    let mut stalls = long_steps();
    stalls.max_iterations = 3;
    let sites = stalls.lattice.site_count();
    let cases = [
        (blows_up, "blew up at t = 0.4", 46),
        (stalls, "within 3 sweeps", 0),
    ];
    for (problem, cause, least_rows) in cases {
        for path in PATHS {
            let (mut backend, mut trace) = (solver(&gpu, &problem, path), Trace::default());
            restore(&mut backend, &[vec![4.0; sites], vec![0.0; sites]], 0);
            let error = backend.advance(leg(1000, 10), &mut trace).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
            assert!((least_rows..least_rows + 2).contains(&trace.measurements.len()));
        }
    }
}
