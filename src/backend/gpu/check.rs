//! Holds a device against the CPU: briefly before every run, and at length for `devices --check`.

use std::f64::consts::PI;

use serde::Serialize;
use wgpu::BufferUsages;

use super::adapters::Adapter;
use super::case::{self, Trace, noise};
use super::coefficients;
use super::commands::{Commands, Span};
use super::context::Context;
use super::device::Gpu;
use super::formula::Formula;
use super::operations::{self, allowed_error};
use super::shader::{Entry, Source};
use super::switches::Path;
use super::variant::Variant;
use crate::backend::Precision;
use crate::model::{Cosine, Form, Order, Power, Problem};
use crate::{Error, Result};

const PROBE_THREADS: usize = 64;

/// The outcome of one comparison.
#[derive(Debug, Serialize)]
pub struct Finding {
    pub precision: String,
    pub case: &'static str,
    /// The largest relative difference from the CPU; `None` if the case could not be run.
    pub difference: Option<f64>,
    pub allowed: f64,
    pub passed: bool,
    pub error: Option<String>,
}

/// The largest relative difference from the CPU that a short run may show.
pub fn allowed_difference(precision: Precision) -> f64 {
    match precision {
        Precision::F64 => 1e-11,
        Precision::F32x2 => 1e-10,
        Precision::F32 => 2e-3,
    }
}

pub fn probe_source(variant: &Variant) -> Source {
    Source::new(Entry::Probe, variant).count("THREADS", PROBE_THREADS)
}

/// sin(πx)/(πx), with the argument reduced exactly.
fn sinc_pi(x: f64) -> f64 {
    let nearest = x.round();
    let sign = if nearest % 2.0 == 0.0 { 1.0 } else { -1.0 };
    if x == 0.0 {
        1.0
    } else {
        sign * (PI * (x - nearest)).sin() / (PI * x)
    }
}

/// The largest error of a sum, a product, a quotient and a sine, each relative to its natural
/// size, over `pairs` of operands. Their number is a multiple of [`PROBE_THREADS`].
pub fn arithmetic_errors(context: &Context, pairs: &[[f64; 2]]) -> Result<[f64; 4]> {
    let (precision, problem) = (context.precision, case::problem([1; 3], Form::Two, 3, 0.0));
    let kernel = context.kernel(&probe_source(&Variant::new(&problem, precision)))?;
    let reals = precision.encode_all(pairs.as_flattened().iter().copied());
    let run = coefficients::run(&problem, precision);
    let run = context.filled(&run, BufferUsages::UNIFORM)?;
    let operands = context.filled(&reals, BufferUsages::STORAGE)?;
    let results = context.buffer(2 * reals.len(), BufferUsages::STORAGE)?;
    let mut commands = Commands::new(context);
    let bound = context.bind(&kernel, &[&run, &operands, &results]);
    commands.dispatch(&bound, [(pairs.len() / PROBE_THREADS) as u32, 1]);
    let results = commands.read(&[Span::whole(&results)])?;

    let decoded = |bytes| precision.decode_all(bytes).collect::<Vec<_>>();
    let mut errors = [0f64; 4];
    for (pair, results) in decoded(&reals).chunks(2).zip(decoded(&results).chunks(4)) {
        let (a, b) = (pair[0], pair[1]);
        let expected = [a + b, a * b, a / b, sinc_pi(a)];
        let sizes = [
            a.abs() + b.abs(),
            a * b,
            a / b,
            (PI * a.abs()).max(1.0).recip(),
        ];
        for (index, worst) in errors.iter_mut().enumerate() {
            let size = sizes[index].abs().max(f64::MIN_POSITIVE);
            let error = (results[index] - expected[index]).abs() / size;
            *worst = worst.max(if error.is_nan() { f64::INFINITY } else { error });
        }
    }
    Ok(errors)
}

fn arithmetic_error(gpu: &Gpu) -> Result<f64> {
    let pair = |index: usize| [8.0 * noise(2 * index), noise(2 * index + 1)];
    let pairs: Vec<_> = (0..4 * PROBE_THREADS).map(pair).collect();
    let errors = arithmetic_errors(&gpu.context, &pairs)?;
    Ok(errors.into_iter().fold(0.0, f64::max))
}

/// The largest error of the operations that the formulas of the [`cases`] use, which is all of them.
fn operations_error(gpu: &Gpu) -> Result<f64> {
    let (context, cases) = (&gpu.context, cases());
    let formula = |(_, problem): &(_, Problem)| Formula::new(&problem.equation, context.precision);
    let formulas = cases.iter().filter_map(formula);
    let ops: Vec<_> = formulas.flat_map(|(formula, _)| formula.ops()).collect();
    let worst = operations::worst(context, &cases[0].1, &ops)?;
    Ok(worst.map_or(0.0, |(_, error)| error))
}

/// The larger difference of the two paths, which must give the same fields as each other.
fn difference_on_both_paths(gpu: &Gpu, problem: &Problem) -> Result<f64> {
    let resident = Trace::on_gpu(gpu, problem, Path::Resident)?;
    let grid = Trace::on_gpu(gpu, problem, Path::Grid)?;
    if resident.fields != grid.fields {
        return Err(Error::failed(format!(
            "the resident and whole-grid kernels differ by {:.1e}",
            resident.difference(&grid)
        )));
    }
    let cpu = Trace::on_cpu(problem)?;
    Ok(resident.difference(&cpu).max(grid.difference(&cpu)))
}

/// The arithmetic, and a few steps on each path. The error says what was wrong.
pub fn self_check(gpu: &Gpu) -> Result<()> {
    let precision = gpu.context.precision;
    let judge = |what: &str, found: f64, allowed: f64| {
        let complaint = format!("{what} is off by {found:.1e}, and {allowed:.0e} is allowed");
        if found <= allowed {
            Ok(())
        } else {
            Err(Error::failed(complaint))
        }
    };
    let allowed = allowed_error(precision);
    judge("its arithmetic", arithmetic_error(gpu)?, allowed)?;
    let problem = case::problem([7, 1, 1], Form::Two, 3, 0.0);
    let difference = difference_on_both_paths(gpu, &problem)?;
    judge("a short run", difference, allowed_difference(precision))
}

/// Between them these use every form, stencil, potential and kind of solve.
pub fn cases() -> Vec<(&'static str, Problem)> {
    let mut stiff = case::problem([24, 1, 3], Form::Two, 3, 0.0);
    stiff.dt = 0.15;
    let mut rich = case::problem([1, 9, 5], Form::One, 5, 0.4);
    case::terms(&mut rich)
        .powers
        .push(Power { lambda: -0.2, p: 2 });
    case::terms(&mut rich).cosine = Some(Cosine {
        height: 2.0,
        scale: 0.3,
    });
    (rich.time_order, rich.space_order) = (Order::Fourth, Order::Fourth);
    let coupled = case::with_formula(
        case::problem([5, 1, 4], Form::Two, 3, 0.5),
        &["a", "b", "c"],
        "(a^2 + b^2 - 1)^2/4 + 3*a^2*c^2 + b*c^3",
    );
    let functions = case::with_formula(
        case::problem([11, 1, 1], Form::One, 3, 0.0),
        &["a", "b"],
        "1e5*a^2 + sin(b) - cos(a) + exp(a*b) + abs(b)^2.5 + log(2 + a^2) + 1/sqrt(1 + b^2)",
    );
    let friedmann = case::driven(case::problem([5, 3, 2], Form::Two, 3, 0.0), 0.5);
    vec![
        (
            "form 1, even p",
            case::problem([7, 5, 3], Form::One, 4, 0.0),
        ),
        (
            "form 2, expanding",
            case::problem([6, 2, 9], Form::Two, 3, 0.7),
        ),
        (
            "form 3, contracting",
            case::problem([45, 1, 1], Form::Three, 5, -0.3),
        ),
        (
            "form 3c",
            case::problem([3, 11, 1], Form::ThreeCorrected, 2, 0.0),
        ),
        ("long steps", stiff),
        ("fourth order, cosine", rich),
        ("three fields", coupled),
        ("stiff formula", functions),
        ("friedmann", friedmann),
        (
            "pointwise",
            case::pointwise(case::problem([6, 2, 9], Form::Two, 3, 0.7)),
        ),
    ]
}

/// The arithmetic, and every case on both paths.
pub fn cross_check(adapter: &Adapter, precision: Precision) -> Vec<Finding> {
    let gpu = Gpu::open(adapter, precision, 1);
    let finding = |case, allowed: f64, measure: &dyn Fn(&Gpu) -> Result<f64>| {
        let outcome = gpu.as_ref().map_err(Error::clone).and_then(measure);
        Finding {
            precision: precision.to_string(),
            case,
            allowed,
            passed: outcome.as_ref().is_ok_and(|&found| found <= allowed),
            error: outcome.as_ref().err().map(Error::to_string),
            difference: outcome.ok(),
        }
    };
    let allowed = allowed_error(precision);
    let mut findings = vec![
        finding("arithmetic", allowed, &arithmetic_error),
        finding("functions", allowed, &operations_error),
    ];
    for (name, problem) in cases() {
        let measure = |gpu: &Gpu| difference_on_both_paths(gpu, &problem);
        findings.push(finding(name, allowed_difference(precision), &measure));
    }
    findings
}
