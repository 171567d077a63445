//! The derived programs against the graph's plain value, and what back ends test theirs with.

use fastrand::Rng;

use super::*;

pub const ALL_OPS: [Op; 28] = {
    use Op::*;
    [
        Add,
        Sub,
        Mul,
        MulAdd,
        Select,
        Div,
        Ratio,
        Min,
        Max,
        Abs,
        Floor,
        NotNegative,
        Sqrt,
        Sin,
        Cos,
        Sinc,
        Exp,
        Exprel,
        Log,
        Logrel,
        Magnitude(1),
        Magnitude(2),
        Magnitude(7),
        Quotient(3),
        Quotient(4),
        Quotient(5),
        Quotient(7),
        Quotient(12),
    ]
};

/// Operands of all sizes and both signs, with zeros, and a NaN in the first.
pub fn arguments(op: Op) -> Vec<[f64; 3]> {
    let mut random = Rng::with_seed(1);
    let mut all = vec![
        [0.0; 3],
        [1.0, 0.0, 0.0],
        [-1.0, 1.0, 0.0],
        [f64::NAN, 1.0, 1.0],
    ];
    let extremes: &[f64] = match op {
        Op::Log | Op::Logrel | Op::Sqrt => &[1e-310, 1e-200, 1e200],
        Op::Exp | Op::Exprel => &[1e-200, 700.0, 1e30],
        Op::Sin | Op::Cos | Op::Sinc => &[1e-200, 1e5],
        _ => &[],
    };
    for size in [1e-8, 0.5, 2.0, 30.0].iter().chain(extremes) {
        all.extend((0..200).map(|_| [0; 3].map(|_| size * (2.0 * random.f64() - 1.0))));
    }
    all
}

/// Whether `actual` is within a few roundings of the definition.
pub fn is_near(op: Op, operands: [f64; 3], actual: f64) -> bool {
    let expected = op.of(operands);
    let roundings = match op {
        Op::Quotient(n) | Op::Magnitude(n) => f64::from(2 * n),
        _ => 4.0,
    };
    let error = (actual - expected).abs();
    actual == expected
        || (actual.is_nan() && expected.is_nan())
        || error <= roundings * f64::EPSILON * expected.abs()
}

pub fn run(program: &Program, midpoint: &[f64], old: &[f64]) -> Vec<f64> {
    let mut results = Vec::new();
    let value = |results: &[f64], operand| match operand {
        Operand::Constant(bits) => f64::from_bits(bits),
        Operand::Midpoint(field) => midpoint[field],
        Operand::Old(field) => old[field],
        Operand::Result(index) => results[index],
        Operand::Input(_) | Operand::Parameter(_) => unreachable!("a potential has neither"),
    };
    for Instruction { op, operands } in &program.instructions {
        results.push(op.of(operands.map(|operand| value(&results, operand))));
    }
    let outputs = program.outputs.iter();
    outputs.map(|&output| value(&results, output)).collect()
}

/// A random expression in `fields`, and its value at each of `points` by the host's own functions.
fn random_expression(
    graph: &mut Graph,
    random: &mut Rng,
    depth: u32,
    points: &[Vec<f64>; 2],
) -> (Affine, [f64; 2]) {
    if depth == 0 {
        let (field, constant) = (random.usize(..points[0].len()), random.f64() + 0.5);
        return match random.u8(..5) {
            0 => (Affine::constant(1.0), [1.0; 2]),
            1 => (Affine::constant(constant), [constant; 2]),
            _ => (Affine::node(field), [0, 1].map(|end| points[end][field])),
        };
    }
    let (a, x) = random_expression(graph, random, depth - 1, points);
    let other_depth = random.u32(..depth);
    let (b, y) = random_expression(graph, random, other_depth, points);
    let both = |of: fn(f64, f64) -> f64| [0, 1].map(|end| of(x[end], y[end]));
    // Restricted functions take 1 + x², or ½ + x².
    let lift = [1.0, 0.5][random.usize(..2)];
    let square = graph.multiply(a.clone(), a.clone());
    let (positive, z) = (
        graph.add(square, Affine::constant(lift)),
        x.map(|x| x * x + lift),
    );
    type Plain = fn(f64) -> f64;
    let plain: [(Function, Plain); 8] = [
        (Function::Abs, f64::abs),
        (Function::Exp, f64::exp),
        (Function::Expm1, f64::exp_m1),
        (Function::Sin, f64::sin),
        (Function::Cos, f64::cos),
        (Function::Sinh, f64::sinh),
        (Function::Cosh, f64::cosh),
        (Function::Tanh, f64::tanh),
    ];
    match random.usize(..24) {
        22 => (
            graph.apply(Function::Atan, a.times(5.0)),
            x.map(|x| (5.0 * x).atan()),
        ),
        23 => {
            let knots = [-1.0, -0.8, -0.3, 0.0, 0.1, 0.6, 1.0];
            let spline = super::Spline::through(
                &knots.map(|knot: f64| [knot, (3.0 * knot).cos()]),
                super::Slopes::Limited,
            )
            .unwrap();
            let sine = graph.apply(Function::Sin, a);
            (
                graph.apply(Function::Table(spline), sine),
                x.map(|x| spline.derivatives(x.sin())[0]),
            )
        }
        0 | 1 => (graph.add(a, b), both(|x, y| x + y)),
        2 | 3 => (graph.add(a, b.times(-1.0)), both(|x, y| x - y)),
        4 | 5 => (graph.multiply(a, b), both(|x, y| x * y)),
        6 => (graph.divide(b, positive), [0, 1].map(|end| y[end] / z[end])),
        7 => (graph.apply(Function::Log, positive), z.map(f64::ln)),
        8 => (graph.apply(Function::Log1p, positive), z.map(f64::ln_1p)),
        9 => (
            graph.power(positive, b),
            [0, 1].map(|end| z[end].powf(y[end])),
        ),
        10 => {
            let s = [0.5, -2.0, -0.3, 1.7][random.usize(..4)];
            (
                graph.power(positive, Affine::constant(s)),
                z.map(|z| z.powf(s)),
            )
        }
        11 => {
            let (size, s) = (graph.apply(Function::Abs, a), [2.5, 3.0][random.usize(..2)]);
            (
                graph.power(size, Affine::constant(s)),
                x.map(|x| x.abs().powf(s)),
            )
        }
        12 | 13 => {
            let n = random.i32(0..8);
            (
                graph.power(a, Affine::constant(n.into())),
                x.map(|x| x.powi(n)),
            )
        }
        choice => (
            graph.apply(plain[choice - 14].0, a),
            x.map(plain[choice - 14].1),
        ),
    }
}

pub fn formula(graph: Graph) -> Potential {
    Potential::formula(super::Written::Text(String::new()), graph)
}

#[test]
fn the_gradient_times_the_step_is_the_rise_of_any_formula() {
    let mut checked = 0;
    for seed in 0..4000 {
        let random = &mut Rng::with_seed(seed);
        let fields = random.usize(1..4);
        // Multiples of 2⁻⁴⁰, so that the midpoint and the step are exact.
        let mut value = |size: f64| match random.u8(..5) {
            0 => 0.0,
            _ => (size * (2.0 * random.f64() - 1.0) * 2f64.powi(40)).round() / 2f64.powi(40),
        };
        let old: Vec<f64> = (0..fields).map(|_| value(1.2)).collect();
        let stride = [0.0, 1e-9, 1e-3, 1.0][seed as usize % 4];
        let new = old.iter().map(|old| old + value(stride)).collect();
        let (points, mut graph) = ([old, new], Graph::new(fields));
        let (whole, expected) = random_expression(&mut graph, random, 3, &points);
        let (potential, [old, new]) = (formula(graph.ending_in(whole)), &points);
        let size = 1.0 + expected[0].abs().max(expected[1].abs());
        if size > 1e3 || size.is_nan() {
            continue;
        }
        checked += 1;

        let midpoint: Vec<f64> = old.iter().zip(new).map(|(a, b)| (a + b) / 2.0).collect();
        let force = potential.force(Form::Two);
        let (gradient, reversed) = (run(&force, &midpoint, old), run(&force, &midpoint, new));
        let energies = [old, new].map(|point| run(&potential.energy(), point, point)[0]);
        let steepness = size + gradient.iter().map(|slope| slope.abs()).sum::<f64>();
        let near = |a: f64, b: f64, allowed: f64, what: &str| {
            assert!(
                (a - b).abs() <= allowed * steepness,
                "{what} {seed}: {a} {b} {potential:?}"
            );
        };
        let work = (0..fields).map(|field| gradient[field] * (new[field] - old[field]));
        near(work.sum(), expected[1] - expected[0], 1e-13, "rise");
        (0..2).for_each(|end| near(energies[end], expected[end], 1e-13, "value"));
        for field in 0..fields {
            near(gradient[field], reversed[field], 1e-12, "symmetry");
            if stride == 0.0 {
                // At a cusp it is the mean of the two sides.
                let [below, above] = [-1e-13, 1e-13].map(|shift| {
                    let mut beside = old.clone();
                    beside[field] += shift;
                    potential.graph().jet(&beside, field).slope
                });
                near(gradient[field], (below + above) / 2.0, 1e-12, "limit");
            }
        }
    }
    assert!(checked > 3500);
}

#[test]
fn curvatures_and_surveyed_stiffness_match_the_change_of_the_gradient() {
    for seed in 0..1000 {
        let random = &mut Rng::with_seed(seed);
        let point: Vec<f64> = (0..2).map(|_| 0.2 + random.f64()).collect();
        let (points, mut graph) = ([point.clone(), point.clone()], Graph::new(2));
        let (whole, [value, _]) = random_expression(&mut graph, random, 2, &points);
        let potential = formula(graph.ending_in(whole));
        let force = potential.force(Form::Two);
        let change = |of: usize, along: usize| {
            let [ahead, behind] = [1e-6, -1e-6].map(|nudge| {
                let mut midpoint = point.clone();
                midpoint[along] += nudge;
                run(&force, &midpoint, &point)[of]
            });
            (ahead - behind) / 2e-6
        };
        let survey = run(&potential.survey(Form::Two), &point, &point);
        for (field, curvature) in potential.curvatures(&point).into_iter().enumerate() {
            let allowed = 1e-6 * (1.0 + value.abs() + curvature.abs());
            assert!((change(field, field) - curvature).abs() < allowed, "{seed}");
            let row = change(field, 0).abs() + change(field, 1).abs();
            assert!(
                survey[2 * field] > row - allowed,
                "{seed}: {survey:?} {row}"
            );
        }
    }
}

#[test]
fn a_step_over_a_pole_or_out_of_the_domain_has_no_gradient() {
    let exponents = [-1.0, -2.0, 0.5, 2.5].map(Some);
    for exponent in exponents.into_iter().chain([None]) {
        let mut graph = Graph::new(1);
        let whole = match exponent {
            Some(s) => graph.power(Affine::node(0), Affine::constant(s)),
            None => graph.apply(Function::Log, Affine::node(0)),
        };
        let graph = graph.ending_in(whole);
        assert!(graph.breach(&[0.3], &[-0.1]).is_some() && graph.breach(&[0.3], &[0.1]).is_none());
        assert!(
            run(&formula(graph).force(Form::Two), &[0.1], &[0.3])[0].is_nan(),
            "{exponent:?}"
        );
    }
}
