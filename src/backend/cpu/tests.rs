//! However the work is cut up, the bits are the same. `tests/suite` checks that they are right.

use super::*;
use crate::backend::{Leg, Observer, Progress};
use crate::model::{
    Background, Cosine, Energies, Equation, Field, Form, Lattice, Measurement, Order, Power,
    Substep,
};
use crate::team::threads::on_ranks;

const STEPS: u64 = 6;

#[derive(Default, Debug, PartialEq)]
struct Outcome {
    fields: [Vec<f64>; 2],
    energies: Vec<Energies>,
    sweeps: u64,
}

impl Observer for Outcome {
    fn substep(&mut self, _: &Substep, energies: &Energies) {
        self.energies.push(*energies);
    }

    fn measured(&mut self, _: Progress, measurement: &Measurement) -> Result<()> {
        self.energies.push(measurement.energies);
        Ok(())
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        true
    }
}

fn problem(sites: [usize; 3], form: Form, order: Order, p: u32) -> Problem {
    let cosine = (p == 4).then_some(Cosine {
        height: 2.0,
        scale: 0.3,
    });
    Problem {
        lattice: Lattice {
            sites,
            lengths: sites.map(|count| count as f64 * 0.1),
        },
        // A quick expansion changes the sweeps from step to step, so some forecasts are wrong.
        background: Background::de_sitter(20.0),
        equation: Equation {
            form,
            mass_squared: 1.0,
            powers: vec![Power { lambda: 1.0, p }],
            cosine,
        },
        dt: 0.01,
        time_order: order,
        space_order: order,
        tolerance: None,
        max_iterations: 100,
    }
}

fn run(problem: &Problem, team: &Team, threads: usize, arch: Arch, wavefront: bool) -> Outcome {
    let grid = Grid::new(problem, team, Workers::new(threads).unwrap(), arch).unwrap();
    let possible = problem.lattice.active_axes().count() > 1;
    let strategy = if wavefront && possible {
        Strategy::Wavefront
    } else {
        Strategy::Passes
    };
    let mut solver = Solver::new(grid, strategy).unwrap();
    let sites = team.slab(&problem.lattice).sites();
    for field in Field::BOTH {
        let value =
            |site: usize| fastrand::Rng::with_seed(2 * site as u64 + field as u64).f64() - 0.5;
        solver
            .write(field, 0, &sites.clone().map(value).collect::<Vec<_>>())
            .unwrap();
    }
    solver.start(0).unwrap();
    let mut outcome = Outcome::default();
    outcome.sweeps = solver
        .advance(
            Leg {
                until: STEPS,
                measure_every: 4,
                last_step: STEPS,
            },
            &mut outcome,
        )
        .unwrap()
        .sweeps;
    for field in Field::BOTH {
        outcome.fields[field as usize] = vec![0.0; sites.len()];
        solver
            .read(field, 0, &mut outcome.fields[field as usize])
            .unwrap();
    }
    outcome
}

fn problems() -> impl Iterator<Item = Problem> {
    let schemes = [
        (Form::Two, Order::Second, 3),
        (Form::One, Order::Second, 6),
        (Form::Two, Order::Fourth, 4),
        (Form::One, Order::Fourth, 3),
    ];
    let lattices = [[5, 3, 61], [1, 19, 70], [4100, 1, 1], [2, 2, 13]];
    schemes
        .into_iter()
        .flat_map(move |(form, order, p)| lattices.map(|sites| problem(sites, form, order, p)))
}

#[test]
fn the_wavefront_and_threads_change_no_bit() {
    let several_blocks =
        [Form::One, Form::Two].map(|form| problem([341, 101, 3], form, Order::Second, 3));
    assert!(Layout::new(&several_blocks[0], &Team::alone()).blocks > 1);
    for problem in problems().chain(several_blocks) {
        let expected = run(&problem, &Team::alone(), 1, Arch::new(), false);
        for (threads, wavefront) in [(1, true), (3, true), (3, false)] {
            assert!(
                run(&problem, &Team::alone(), threads, Arch::new(), wavefront) == expected,
                "{threads} {wavefront} {problem:?}"
            );
        }
    }
}

#[test]
fn ranks_change_no_bit_of_the_fields() {
    for problem in problems() {
        let expected = run(&problem, &Team::alone(), 1, Arch::new(), false);
        for ranks in [2, 3] {
            let slabs = on_ranks(ranks, |team| run(&problem, &team, 1, Arch::new(), true));
            let fields = [0, 1].map(|field| {
                slabs
                    .iter()
                    .flat_map(|slab| slab.fields[field].clone())
                    .collect::<Vec<_>>()
            });
            assert!(fields == expected.fields, "{ranks} {problem:?}");
            for (actual, expected) in slabs[0].energies.iter().zip(&expected.energies) {
                assert!((actual.total() / expected.total() - 1.0).abs() < 1e-14);
            }
        }
    }
}

#[test]
fn every_instruction_set_gives_the_same_answer() {
    let mut others = vec![Arch::Scalar];
    #[cfg(target_arch = "x86_64")]
    others.extend(pulp::x86::V3::try_new().map(Arch::V3));
    for problem in problems() {
        let expected = run(&problem, &Team::alone(), 1, Arch::new(), true);
        for &arch in &others {
            let actual = run(&problem, &Team::alone(), 1, arch, true);
            assert!(
                actual.fields[0]
                    .iter()
                    .zip(&expected.fields[0])
                    .all(|(a, b)| (a - b).abs() < 1e-13),
                "{arch:?} {problem:?}"
            );
            assert!(
                actual
                    .energies
                    .iter()
                    .zip(&expected.energies)
                    .all(|(a, b)| (a.total() / b.total() - 1.0).abs() < 1e-13)
            );
        }
    }
}
