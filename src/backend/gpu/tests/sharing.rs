//! However a lattice is cut in space, or a dispatch shared, the fields' bits are the same.

use super::*;
use crate::communicator::threads::on_ranks;
use crate::model::Order;

/// A lattice of each dimension with 26 layers; between them they have every width of halo.
fn problems() -> [Problem; 7] {
    let mut line = case::problem([26, 1, 1], Form::Two, 3, 0.0);
    line.dt = 0.2;
    let mut plane = case::problem([5, 1, 26], Form::One, 3, 0.5);
    (plane.time_order, plane.space_order) = (Order::Fourth, Order::Fourth);
    let solid = case::with_waves(case::problem([5, 3, 26], Form::Three, 2, -0.3));
    // Its solves hope, survey and start again, and each rank sums V in a unit of its own.
    let mut coupled = case::problem([3, 26, 1], Form::Two, 3, 0.5);
    coupled.time_order = Order::Fourth;
    let text = "3e4*a^4 + a^2*b^2 + exp(3*b)";
    [
        line,
        plane,
        solid,
        case::with_formula(coupled.clone(), &["a", "b"], text),
        // Here the sums steer the fields.
        case::driven(case::problem([26, 1, 1], Form::Two, 3, 0.0), 0.0),
        case::driven(case::with_formula(coupled, &["a", "b"], "a^2*b^2 - b"), 1.0),
        case::pointwise(case::driven(
            case::problem([3, 2, 26], Form::One, 3, 0.0),
            0.0,
        )),
    ]
}

/// Bindings that hold one layer more than the thinnest block, and dispatches of few workgroups.
fn cramped(problem: &Problem) -> Option<Gpu> {
    let layers = 3 * problem.stencil().halo() + 1;
    let lower = |switches: &mut Switches| {
        let widest = match problem.waves {
            Some(_) => 40,
            None if problem.is_pointwise() => 16,
            None => 8,
        };
        let values = problem.equation.field_count() * problem.lattice.layer_sites();
        switches.max_binding = Some((widest * layers * values) as u64);
        switches.max_workgroups = Some(2);
    };
    gpus_with(lower).next()
}

#[test]
fn several_buffers_and_ranks_give_the_fields_of_one() {
    let Some(gpu) = gpus().next() else { return };
    for problem in problems() {
        let whole = gpu.trace(&problem, Path::Grid).unwrap();
        let cramped = cramped(&problem).unwrap();
        // f32x2 has fewer digits to sum in.
        let allowed = 100.0 * gpu.context.precision.rounding_floor();
        for (gpu, ranks) in [(&cramped, 1), (&cramped, 2), (&gpu, 3), (&gpu, 4)] {
            let mut traces = on_ranks(ranks, |comm| {
                let mut backend = gpu.solver(&problem, &comm, Some(Path::Grid)).unwrap();
                Trace::of(&mut backend, &problem, &comm).unwrap()
            });
            let joined = |at: usize| {
                traces
                    .iter()
                    .flat_map(|one| one.fields[at].clone())
                    .collect()
            };
            let fields: Vec<Vec<f64>> = (0..whole.fields.len()).map(joined).collect();
            assert!(fields == whole.fields, "{ranks} ranks, {problem:?}");
            assert!(
                traces
                    .iter()
                    .all(|one| one.measurements == traces[0].measurements)
            );
            traces[0].fields = fields;
            assert!(traces[0].difference(&whole) <= allowed, "{ranks} ranks");
        }
    }
}

#[test]
fn a_layer_too_large_for_a_binding_is_refused() {
    let [line, _, solid, ..] = problems();
    let Some(gpu) = cramped(&line) else { return };
    let refusal = gpu
        .solver(&solid, &Communicator::alone(), Some(Path::Grid))
        .err();
    assert!(
        refusal
            .unwrap()
            .to_string()
            .contains("a layer of this grid has 15 sites")
    );
}

#[test]
fn no_workgroup_shape_changes_a_field_or_a_sum() {
    // Large enough for a card's threads to take several sites each, and to march.
    let problem = case::problem([61, 43, 103], Form::Two, 3, 0.5);
    let on = |as_hardware, shape| {
        let choose = |switches: &mut Switches| {
            switches.as_hardware = bool::then_some(as_hardware, wgpu::DeviceType::DiscreteGpu);
            switches.shape = Some(shape);
            switches.max_workgroups = Some(100);
        };
        let gpu = gpus_with(choose).next()?;
        Some(run(
            &mut solver(&gpu, &problem, Path::Grid),
            &problem,
            1.0,
            1,
        ))
    };
    let Some(first) = on(true, 0) else { return };
    let cpu = run(&mut *case::cpu_backend(&problem).unwrap(), &problem, 1.0, 1);
    assert!(first.difference(&cpu) < 1e-10);
    for shape in 1..4 {
        assert!(on(true, shape).unwrap() == first, "shape {shape}");
    }
    for shape in 0..3 {
        assert!(
            on(false, shape).unwrap().fields == first.fields,
            "shape {shape}"
        );
    }
}

#[test]
fn runs_that_share_a_dispatch_equal_the_single_ones_whatever_the_others_do() {
    let forms = [
        (Form::One, 6, 0.0),
        (Form::Two, 3, 0.3),
        (Form::Three, 2, 0.0),
    ];
    let mut problems = forms.map(|(form, p, hubble)| case::problem([7, 1, 1], form, p, hubble));
    problems[1].dt = 0.2;
    let mut failing = problems[0].clone();
    failing.max_iterations = 1;
    for gpu in gpus().take(2) {
        let steps = |index: usize| 50 + 200 * index as u64;
        let make =
            |index, backend: &mut dyn Backend| run(backend, &problems[index], 1.0, steps(index));
        let single = [0, 1, 2].map(|at| make(at, &mut solver(&gpu, &problems[at], Path::Resident)));

        // One member never asks for anything, and one fails.
        let _idle = solver(&gpu, &failing, Path::Resident);
        std::thread::scope(|scope| {
            let (gpu, problems, make) = (&gpu, &problems, &make);
            let ganged = [0, 1, 2].map(|at| {
                scope.spawn(move || make(at, &mut solver(gpu, &problems[at], Path::Resident)))
            });
            assert!(gpu.trace(&failing, Path::Resident).is_err());
            assert!(ganged.map(|thread| thread.join().unwrap()) == single);
        });
    }
}
