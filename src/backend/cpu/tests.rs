//! However the work is cut up, the bits are the same. `tests/suite` checks that they are right.

use super::*;
use crate::backend::{Leg, Observer, Progress, start_on_constraint};
use crate::communicator::threads::on_ranks;
use crate::model::potential::{Affine, Function, Graph};
use crate::model::{
    Background, Cosine, Energies, Equation, Expansion, ExpansionState, Form, Lattice, Measurement,
    Order, Stepper, Substep, Terms,
};

const STEPS: u64 = 6;

#[derive(Default, Debug, PartialEq)]
struct Outcome {
    /// In the order of the components.
    fields: Vec<Vec<f64>>,
    energies: Vec<Energies>,
    work: f64,
    sweeps: u64,
}

impl Observer for Outcome {
    fn substep(&mut self, _: &Substep, energies: &Energies) {
        self.energies.push(*energies);
    }

    fn work(&mut self, work: f64) {
        self.work += work;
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
            ..Lattice::POINT
        },
        // A quick expansion changes the sweeps from step to step, so some forecasts are wrong.
        background: Background::de_sitter(20.0),
        equation: Equation::of_terms(
            form,
            Terms {
                cosine,
                ..Terms::paper(p)
            },
        ),
        stepper: Stepper::Implicit,
        dt: 0.01,
        metric: Default::default(),
        waves: None,
        time_order: order,
        space_order: order,
        tolerance: None,
        max_iterations: 100,
    }
}

/// φ⁴/4 + `stiffness`·φ²χ² + tanh σ·χ
fn coupled(mut problem: Problem, stiffness: f64) -> Problem {
    let mut graph = Graph::new(3);
    let [phi, chi, sigma] = [0, 1, 2].map(Affine::node);
    let quartic = graph.power(phi.clone(), Affine::constant(4.0));
    let product = graph.multiply(phi, chi.clone());
    let coupling = graph.multiply(product.clone(), product);
    let tanh = graph.apply(Function::Tanh, sigma);
    let source = graph.multiply(tanh, chi);
    let sum = graph.add(quartic.times(0.25), coupling.times(stiffness));
    let sum = graph.add(sum, source);
    problem.equation.names = ["phi", "chi", "sigma"].map(String::from).to_vec();
    problem.equation.potential = crate::model::potential::tests::formula(graph.ending_in(sum));
    problem.max_iterations = 1000;
    problem
}

fn run(
    problem: &Problem,
    comm: &Communicator,
    threads: usize,
    arch: Arch,
    wavefront: bool,
) -> Outcome {
    let grid = Grid::new(problem, comm, Workers::new(threads).unwrap(), arch).unwrap();
    let possible = problem.lattice.active_axes().count() > 1;
    let strategy = if wavefront && possible {
        Strategy::Wavefront
    } else {
        Strategy::Passes
    };
    run_on(&mut Solver::new(grid, strategy).unwrap(), problem, comm)
}

fn run_on(solver: &mut dyn Backend, problem: &Problem, comm: &Communicator) -> Outcome {
    let sites = comm.slab(&problem.lattice).sites();
    for component in problem.components() {
        let value =
            |site| fastrand::Rng::with_seed((8 * site + component.index()) as u64).f64() - 0.5;
        let values: Vec<_> = sites.clone().map(value).collect();
        solver.write(component, 0, &values).unwrap();
    }
    start_on_constraint(
        solver,
        problem,
        &Communicator::alone(),
        0,
        ExpansionState::new(1.0, 0.0, 0.0),
    )
    .unwrap();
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
    for component in problem.components() {
        let mut values = vec![0.0; sites.len()];
        solver.read(component, 0, &mut values).unwrap();
        outcome.fields.push(values);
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
    let several = lattices.map(|sites| coupled(problem(sites, Form::Two, Order::Second, 3), 1.0));
    let driven = several
        .clone()
        .into_iter()
        .zip([0.0, 1.0, 1.0, 0.5])
        .map(|(problem, clock)| Problem {
            background: Background::new(Expansion::Friedmann { planck_mass: 1.0 }, 0.0, clock),
            ..problem
        });
    let stiff = coupled(problem([5, 3, 13], Form::One, Order::Fourth, 3), 2e4);
    let radiating = [
        several[0].clone(),
        problem([9, 2, 13], Form::One, Order::Fourth, 3),
    ]
    .map(|problem| Problem {
        waves: Some(crate::model::Waves::new(3.0)),
        ..problem
    });
    // Their sweeps need momentum.
    let long = [Form::One, Form::Two].map(|form| Problem {
        dt: 0.055 * if form == Form::One { 2.0 } else { 1.0 },
        background: Background::de_sitter(0.1),
        ..problem([6, 5, 67], form, Order::Second, 3)
    });
    let implicit = schemes
        .into_iter()
        .flat_map(move |(form, order, p)| lattices.map(|sites| problem(sites, form, order, p)))
        .chain(several)
        .chain([stiff])
        .chain(radiating)
        .chain(driven);
    let pointwise = implicit.clone().map(|problem| Problem {
        stepper: Stepper::Pointwise,
        time_order: Order::Second,
        ..problem
    });
    implicit.chain(long).chain(pointwise)
}

#[test]
fn the_wavefront_and_threads_change_no_bit() {
    let several_blocks =
        [Form::One, Form::Two].map(|form| problem([341, 101, 3], form, Order::Second, 3));
    assert!(Layout::new(&several_blocks[0], &Communicator::alone()).blocks > 1);
    let long_rows = coupled(problem([601, 97, 2], Form::Two, Order::Second, 3), 1.0);
    let long_blocks = Problem {
        dt: 0.055,
        background: Background::de_sitter(0.1),
        ..several_blocks[1].clone()
    };
    for problem in problems()
        .chain(several_blocks)
        .chain([long_rows, long_blocks])
    {
        let expected = run(&problem, &Communicator::alone(), 1, Arch::new(), false);
        for (threads, wavefront) in [(1, true), (3, true), (3, false)] {
            assert!(
                run(
                    &problem,
                    &Communicator::alone(),
                    threads,
                    Arch::new(),
                    wavefront
                ) == expected,
                "{threads} {wavefront} {problem:?}"
            );
        }
    }
}

#[test]
fn ranks_change_no_bit_of_the_fields() {
    for problem in problems() {
        let expected = run(&problem, &Communicator::alone(), 1, Arch::new(), false);
        for ranks in [2, 3] {
            let slabs = on_ranks(ranks, |comm| run(&problem, &comm, 1, Arch::new(), true));
            let fields = (0..expected.fields.len()).map(|field| {
                slabs
                    .iter()
                    .flat_map(|slab| slab.fields[field].clone())
                    .collect::<Vec<_>>()
            });
            assert!(fields.eq(expected.fields.clone()), "{ranks} {problem:?}");
            for (actual, expected) in slabs[0].energies.iter().zip(&expected.energies) {
                assert!((actual.total() / expected.total() - 1.0).abs() < 1e-14);
            }
        }
    }
}

#[test]
fn every_instruction_set_gives_the_same_answer() {
    let others = [
        Some(Arch::Scalar),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(Arch::V3),
    ];
    for problem in problems() {
        let expected = run(&problem, &Communicator::alone(), 1, Arch::new(), true);
        for arch in others.into_iter().flatten() {
            let actual = run(&problem, &Communicator::alone(), 1, arch, true);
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

#[test]
fn the_compiled_loops_of_a_stage_give_what_the_machine_does() {
    let alone = Communicator::alone();
    let all =
        problems().filter(|problem| problem.stepper == Stepper::Implicit && problem.dt == 0.01);
    for problem in all {
        let problem = Problem {
            stepper: Stepper::Explicit,
            dt: 0.001,
            ..problem
        };
        let outcome = |stage: Stage, recognises| {
            let grid = Grid::new(&problem, &alone, Workers::ONE, Arch::new()).unwrap();
            let stages = Stages::new(grid, &stage, recognises).unwrap();
            run_on(
                &mut Explicit::new(stages, stage, &problem, &alone),
                &problem,
                &alone,
            )
        };
        let derived = outcome(Stage::unrecognised(&problem, Storage::Whole), false);
        for recognises in [false, true] {
            let actual = outcome(Stage::new(&problem, Storage::Whole), recognises);
            let mut values = actual
                .fields
                .concat()
                .into_iter()
                .zip(derived.fields.concat());
            assert!(values.all(|(a, b)| (a - b).abs() < 1e-12), "{problem:?}");
            let energy = derived.energies[0].magnitude();
            assert!(
                (actual.work - derived.work).abs() < 1e-13 * energy,
                "{problem:?}"
            );
        }
    }
}

#[test]
fn the_usual_updates_are_recognised_and_no_others() {
    use super::recognition::{Recognise, Recognised, Route};
    // The pairs that are compiled, and the outputs that are left to the machine.
    let found = |physics: &str| {
        let text = format!("grid = '4^3'\nstepper = 'explicit'\nhubble = 0.1\n{physics}");
        let problem = crate::Config::from_toml(&text).unwrap().problem;
        let update = Stage::new(&problem, Storage::Whole).update;
        let Recognised { routes, rest, .. } = Recognised::new(&update, Recognise::AlsoQuartics);
        let compiled = routes
            .iter()
            .filter(|route| matches!(route, Route::Compiled(_)));
        (compiled.count(), rest.program.outputs.len())
    };
    assert_eq!(found(""), (1, 0));
    assert_eq!(found("potential = 'phi^4 - 3*phi^2'"), (1, 0));
    assert_eq!(found("potential = '(phi^2 - 1)^2'"), (1, 1));
    assert_eq!(found("potential = 'phi^4 + phi^3'"), (1, 2));
    assert_eq!(found("potential = 't*phi^4'"), (1, 2));
    assert_eq!(found("fields = 'u,w'\npotential = 'u^2*w^2'"), (2, 3));
    assert_eq!(found("gravitational_waves = true\nplanck_mass = 1"), (6, 5));
    assert_eq!(found("damping = 1").0, 0);
}
