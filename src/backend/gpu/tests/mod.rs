//! What is particular to the GPU. `tests/suite` checks the physics, and the command line.

mod batches;
#[cfg(target_os = "linux")]
mod chromium;
mod declarations;
#[cfg(target_os = "linux")]
mod drivers;
mod formulas;
mod friedmann;
#[cfg(target_os = "linux")]
mod machine_code;
mod operations;
mod pointwise;
mod precisions;
mod rounds;
mod shaders;
mod sharing;
mod stages;
mod waves;

use super::adapters::adapters_with;
use super::allotment::Card;
use super::case::{self, Trace};
use super::device::Gpu;
use super::switches::{Path, Switches};
use crate::backend::{Backend, Cost, Device, Leg, Precision};
use crate::communicator::Communicator;
use crate::model::{Component, Form, Measurement, Problem, Terms, Variable};

const PATHS: [Path; 2] = [Path::Resident, Path::Grid];

fn gpu_wanted() -> bool {
    std::env::var_os("KGDS_SKIP_GPU_TESTS").is_none()
}

/// The best adapter at each of its precisions, best first; nothing if GPU tests are switched off.
fn gpus_with(change: impl Fn(&mut Switches)) -> impl Iterator<Item = Gpu> {
    let mut switches = Switches::from_environment().unwrap();
    change(&mut switches);
    let adapter = gpu_wanted().then(|| {
        let best = adapters_with(switches).into_iter().next();
        best.expect("no GPU adapter: install one, or set KGDS_SKIP_GPU_TESTS")
    });
    adapter.into_iter().flat_map(|adapter| {
        let precisions = adapter.precisions().into_iter();
        precisions.map(move |precision| Gpu::open(&adapter, precision, 1).unwrap())
    })
}

fn gpus() -> impl Iterator<Item = Gpu> {
    gpus_with(|_| ())
}

/// One of the cross-check's problems, whose kernels a driver's cache is likely to hold.
fn known_case(name: &str) -> Problem {
    let mut cases = super::check::cases().into_iter();
    cases.find(|(known, _)| *known == name).unwrap().1
}

fn solver(gpu: &Gpu, problem: &Problem, path: Path) -> impl Backend + use<> {
    gpu.solver(problem, &Communicator::alone(), Some(path))
        .unwrap()
}

fn leg(until: u64, measure_every: u64) -> Leg {
    Leg {
        until,
        measure_every,
        last_step: u64::MAX,
    }
}

fn restore(backend: &mut dyn Backend, fields: &[Vec<f64>], step: u64) -> Measurement {
    for (component, values) in Component::all(fields.len() / 2).zip(fields) {
        backend.write(component, 0, values).unwrap();
    }
    backend.start(step).unwrap()
}

/// `steps` steps from noise of this amplitude, measured at both ends.
fn run(backend: &mut dyn Backend, problem: &Problem, amplitude: f64, steps: u64) -> Trace {
    case::load(backend, problem, &Communicator::alone(), amplitude).unwrap();
    let mut trace = Trace::default();
    trace
        .measurements
        .push(case::start(backend, problem).unwrap());
    backend.advance(leg(steps, steps), &mut trace).unwrap();
    trace
        .read_fields(backend, problem, &Communicator::alone())
        .unwrap();
    trace
}

#[test]
fn ranks_on_a_node_are_dealt_round_its_cards() {
    let dealt = [0, 1, 2, 3, 4].map(|rank| super::share_out(2, rank, 5));
    assert_eq!(dealt, [(0, 3), (1, 2), (0, 3), (1, 2), (0, 3)]);
    assert_eq!(super::share_out(4, 0, 1), (0, 1));
}

#[test]
fn one_card_under_two_drivers_is_dealt_once() {
    let card = |bus: &str, driver| {
        let bus = bus.to_owned();
        (
            Card {
                bus,
                ..Card::default()
            },
            driver,
        )
    };
    let known = [card("a", "radv"), card("a", "amdvlk"), card("b", "amdvlk")];
    assert_eq!(super::distinct(&known), [0, 2]);
    let unknown = [card("", "radv"), card("", "radv"), card("", "amdvlk")];
    assert_eq!(super::distinct(&unknown), [0, 1]);
}

/// That of the benchmark's wave with this much `noise`, on a sixty-fourth of its lattice.
fn wave_cost(gpu: &Gpu, mut problem: Problem, noise: f64) -> Cost {
    problem.lattice.sites = [128, 16, 16];
    problem.lattice.lengths = [1.0, 0.125, 0.125];
    *case::terms(&mut problem) = Terms::paper(3);
    problem.dt = 0.2 / 128.0;
    let mut backend = solver(gpu, &problem, Path::Grid);
    let k = std::f64::consts::TAU;
    let phase = |site| k * problem.lattice.position(site)[0];
    let mut random = fastrand::Rng::with_seed(1);
    let phi = |site| 4.0 * phase(site).cos() + noise * (2.0 * random.f64() - 1.0);
    let psi = |site| 4.0 * k * phase(site).sin();
    let sites = 0..problem.lattice.site_count();
    let fields: [Vec<_>; 2] = [sites.clone().map(phi).collect(), sites.map(psi).collect()];
    for (field, values) in Variable::BOTH.into_iter().zip(fields) {
        backend.write(field.of(0), 0, &values).unwrap();
    }
    backend.start(0).unwrap();
    let progress = backend.advance(leg(20, 20), &mut Trace::default()).unwrap();
    gpu.counted_cost(
        &problem,
        progress.sweeps as f64 / 20.0,
        backend.rounds() as f64 / 20.0,
    )
    .unwrap()
}

#[test]
fn the_single_workload_stays_within_its_work_and_memory() {
    let mut gpus = gpus();
    let Some(gpu) = gpus.next() else { return };
    let mut problem = case::problem([1; 3], Form::Two, 3, 0.0);
    let cost = wave_cost(&gpu, problem.clone(), 0.01);
    assert!(cost.bytes <= 200.0 && cost.dispatches <= 10.0, "{cost:?}");
    assert!(cost.operations + cost.conversions <= 90.0, "{cost:?}");
    if let Some(pairs) = gpus.find(|gpu| gpu.context.precision == Precision::F32x2) {
        let cost = wave_cost(&pairs, problem.clone(), 0.0);
        assert!(cost.instructions <= 2000.0, "{cost:?}");
    }

    for side in [256, 320] {
        problem.lattice.sites = [side; 3];
        let bytes = gpu.footprint(&problem, &Communicator::alone()).device_bytes;
        assert!(bytes <= 40.0 * side.pow(3) as f64);
    }
}
