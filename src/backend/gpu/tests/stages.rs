//! The explicit stepper's fields have the same bits however its stages are laid out.

use super::super::context::Context;
use super::super::grid::budget::Budget;
use super::super::stages::bounds::Bounds;
use super::super::stages::kernels;
use super::*;
use crate::communicator::threads::on_ranks;

fn problem(text: &str) -> Problem {
    let has_gravity = text.contains("friedmann") || text.contains("waves");
    let gravity = if has_gravity { "planck_mass = 5" } else { "" };
    let text = format!("stepper = 'explicit'\ndt = 0.004\nt_end = 1\n{gravity}\n{text}");
    crate::Config::from_toml(&text).unwrap().problem
}

fn trace(gpu: &Gpu, problem: &Problem, comm: &Communicator) -> Trace {
    Trace::of(&mut *gpu.backend(problem, comm).unwrap(), problem, comm).unwrap()
}

#[test]
fn blocks_ranks_and_stepping_in_place_change_no_bit() {
    let Some(gpu) = gpus().next() else { return };
    let alone = Communicator::alone();
    for (text, as_hardware) in [
        // The runs of sites over which these are summed are several deep, and end within a row.
        (
            "grid = '19x23x26'\nexpansion = 'friedmann'\ngravitational_waves = true",
            false,
        ),
        (
            "grid = '75x60x60'\nexpansion = 'friedmann'\ntime_order = 2",
            true,
        ),
        ("grid = '150x26'\nhubble = 0.5\nspace_order = 4", false),
        (
            "grid = 4100\nlength = 100\nexpansion = 'friedmann'\nxi.phi = 0.3",
            false,
        ),
    ] {
        let mut problem = problem(text);
        problem.dt = 0.3 / problem.laplacian_bound().sqrt();
        let switches = Switches {
            as_hardware: as_hardware.then_some(wgpu::DeviceType::DiscreteGpu),
            ..gpu.context.switches
        };
        let adapter = &adapters_with(switches)[0];
        let plain = Gpu::open(adapter, gpu.context.precision, 1).unwrap();
        let whole = trace(&plain, &problem, &alone);
        assert!(
            whole.difference(&Trace::on_cpu(&problem).unwrap()) < 1e-10,
            "{text}"
        );

        let [two_copies, one_copy] =
            [false, true].map(|is_short| Gpu::confined(adapter, &problem, 3, is_short).unwrap());
        let budget = Budget::new(&one_copy.context, &problem, &alone);
        assert_eq!((budget.cut.count, budget.inventory.states), (3, 1));
        for gpu in [&two_copies, &one_copy] {
            assert!(
                trace(gpu, &problem, &alone).fields == whole.fields,
                "{text}"
            );
        }
        // One rank may be short of memory where another is not.
        let mut short = Context::open(adapter, gpu.context.precision, 1).unwrap();
        let of_two = on_ranks(2, |comm| Budget::new(&short, &problem, &comm).bytes);
        short.capacity = Some(of_two[0] - 1.0);
        let cards = [Gpu::of(adapter, short), plain];
        if !problem.is_coupled() {
            let slabs = on_ranks(2, |comm| trace(&cards[comm.rank()], &problem, &comm).fields);
            let joined = slabs[0]
                .iter()
                .zip(&slabs[1])
                .map(|(a, b)| [&a[..], b].concat());
            assert!(joined.eq(whole.fields), "{text}");
        }
    }
}

#[test]
fn two_fields_with_waves_fit_a_card_of_24_gibibytes_at_512_cubed() {
    let Some(gpu) = gpus().next() else { return };
    let problem = problem(
        "grid = '512^3'\nlength = 100\nfields = ['a', 'b']\npotential = 'a^2*b^2'\nvalue.a = 1\nexpansion = 'friedmann'\ngravitational_waves = true",
    );
    let mut context =
        Context::open(&adapters_with(gpu.context.switches)[0], Precision::F64, 1).unwrap();
    context.limits.max_storage_buffer_binding_size = 2 << 30;
    (context.capacity, context.software) = (Some(24.0 * f64::from(1 << 30)), false);
    let budget = Budget::new(&context, &problem, &Communicator::alone());
    assert!(budget.bytes <= 120.0 * problem.lattice.site_count() as f64);
    // Each joint copies a layer of φ and ψ both ways, and a kick in place moves each array's layers thrice.
    assert!((2 * 2 * budget.cut.count) as f64 / (2 * 3 * 512) as f64 <= 0.01);
}

#[test]
fn plain_f32_is_taken_only_where_its_range_suffices() {
    let holds = |text: &str, coefficient: f64| {
        let problem = problem(text);
        let stage = kernels::declared(&problem, Precision::F32);
        let count = kernels::coefficients(&stage, Precision::F32).outputs.len();
        Bounds::new(&problem, &stage, Precision::F32)
            .is_some_and(|bounds| bounds.hold(&vec![coefficient; count]))
    };
    assert!(holds("p = 3", 1.0) && holds("p = 3", 0.01));
    assert!(!holds("p = 3", 1e20) && !holds("p = 9", 1.0) && !holds("p = 3\nlength = 1e30", 1.0));
    assert!(!holds("cosine = 1", 1.0) && !holds("hubble = 0.1", 1.0));
}

#[test]
fn plain_f32_gives_the_bits_of_the_general_kernel_and_of_any_batches() {
    let Some(gpu) = gpus().last() else { return };
    let problem = problem("grid = 48\nlength = 12\nlambda = 0\ntime_order = 2");
    let run = |amplitude: f64, width: f64, every: u64| {
        let pulse =
            (0..48).map(|site| amplitude * (-((f64::from(site) - 20.3) / width).powi(2)).exp());
        let mut backend = gpu.backend(&problem, &Communicator::alone()).unwrap();
        restore(&mut *backend, &[pulse.collect(), vec![0.0; 48]], 0);
        let mut trace = Trace::default();
        backend.advance(leg(20, every), &mut trace).unwrap();
        trace
            .read_fields(&mut *backend, &problem, &Communicator::alone())
            .unwrap();
        Vec::from_iter(trace.fields.concat().iter().map(|value| value / amplitude))
    };
    // The equation is linear, and the larger amplitude has another unit.
    assert!(run(1.0, 6.0, 20) == run(2f64.powi(90), 6.0, 20));
    // These tails pass through the least numbers of f32.
    assert!(run(1.0, 1.2, 20) == run(1.0, 1.2, 1));
}
