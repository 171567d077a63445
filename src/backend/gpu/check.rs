//! Holds a device against the CPU: briefly before every run, and at length for `devices --check`.

use std::f64::consts::PI;

use rayon::prelude::*;
use serde::Serialize;
use wgpu::BufferUsages;

use super::adapters::Adapter;
use super::case::{self, Trace, noise};
use super::commands::{Commands, Span};
use super::context::Context;
use super::device::Gpu;
use super::formula::Formula;
use super::operations::{self, allowed_error};
use super::shader::{Entry, Source};
use super::staging::Staging;
use super::switches::Path;
use super::variant::Variant;
use crate::backend::Device;
use crate::backend::Precision;
use crate::communicator::Communicator;
use crate::model::{Cosine, Form, Order, Power, Problem};
use crate::{Error, Result};

const PROBE_THREADS: usize = 64;

/// Those that a cross-check of a software adapter has open at once.
const MOST_DEVICES: usize = 4;

/// The outcome of one comparison.
#[derive(Debug, Serialize)]
pub struct Finding {
    pub precision: String,
    pub case: &'static str,
    /// The largest relative difference from the CPU; `None` if the case could not be run.
    pub difference: Option<f64>,
    pub allowed: f64,
    pub passed: bool,
    /// For a run: whether the resident and whole-grid kernels gave the same bits. They do wherever the
    /// driver rounds as it is told, but an accurate card is of use without that.
    pub paths_agree: Option<bool>,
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
    let operands = context.filled(&reals, BufferUsages::STORAGE)?;
    let results = context.buffer(2 * reals.len(), BufferUsages::STORAGE)?;
    let mut commands = Commands::new(context);
    let bound = context.bind(&kernel, &[&operands, &results]);
    commands.dispatch(&bound, [(pairs.len() / PROBE_THREADS) as u32, 1]);
    let results = Staging::default().read(&mut commands, &[Span::whole(&results)])?;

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

/// A formula that uses every operation.
pub fn every_function() -> Problem {
    case::with_formula(
        case::problem([11, 1, 1], Form::One, 3, 0.0),
        &["a", "b"],
        "1e5*a^2 + sin(b) - cos(a) + exp(a*b) + abs(b)^2.5 + log(2 + a^2) + 1/sqrt(1 + b^2) + a^4*b^3 \
         + b*floor(2.5 + sin(a)/4)",
    )
}

fn operations_error(gpu: &Gpu) -> Result<f64> {
    let (context, problem) = (&gpu.context, every_function());
    let formula = Formula::new(&problem.equation, context.precision);
    let ops = formula.map_or(Vec::new(), |(formula, _)| formula.ops());
    let worst = operations::worst(context, &problem, &ops)?;
    Ok(worst.map_or(0.0, |(_, error)| error))
}

/// The larger difference of the two paths from the CPU, and whether their fields are the same.
/// Gravitational waves have only one path.
fn difference_on_both_paths(gpu: &Gpu, problem: &Problem) -> Result<(f64, Option<bool>)> {
    if problem.is_explicit() {
        let comm = Communicator::alone();
        let trace = Trace::of(gpu.backend(problem, &comm)?.as_mut(), problem, &comm)?;
        return Ok((trace.difference(&Trace::on_cpu(problem)?), None));
    }
    let (grid, cpu) = (gpu.trace(problem, Path::Grid)?, Trace::on_cpu(problem)?);
    if problem.waves.is_some() {
        return Ok((grid.difference(&cpu), None));
    }
    let resident = gpu.trace(problem, Path::Resident)?;
    let difference = resident.difference(&cpu).max(grid.difference(&cpu));
    Ok((difference, Some(resident.fields == grid.fields)))
}

/// The arithmetic, and a few steps on each path. The error says what was wrong.
pub fn self_check(gpu: &Gpu) -> Result<()> {
    if gpu.context.skips_self_check() {
        return Ok(());
    }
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
    let (difference, _) = difference_on_both_paths(gpu, &problem)?;
    judge("a short run", difference, allowed_difference(precision))
}

/// Between them these use every form, stencil, potential and kind of solve. A driver takes seconds to
/// compile a long kernel, so they are small, and neighbours share their kernels where they can.
pub fn cases() -> Vec<(&'static str, Problem)> {
    let expanding = case::problem([6, 2, 9], Form::Two, 3, 0.7);
    let stiff = Problem {
        dt: 0.15,
        ..expanding.clone()
    };
    let of_the_midpoint = |form| {
        let mut problem = case::problem([9, 1, 1], form, 5, -0.3);
        (case::terms(&mut problem).powers).push(Power { lambda: 0.4, p: 2 });
        problem
    };
    let mut rich = case::problem([1, 9, 5], Form::One, 5, 0.4);
    case::terms(&mut rich)
        .powers
        .push(Power { lambda: -0.2, p: 2 });
    case::terms(&mut rich).cosine = Some(Cosine {
        height: 2.0,
        scale: 0.3,
    });
    (rich.time_order, rich.space_order) = (Order::Fourth, Order::Fourth);
    let coupled = |mass: f64| {
        case::with_formula(
            case::problem([7, 1, 1], Form::Two, 3, 0.0),
            &["a", "b", "c"],
            &format!("(a^2 + b^2 - 1)^2/4 + {mass}*a^2 + 3*a^2*c^2 + b*c^3"),
        )
    };
    let friedmann = case::driven(case::problem([1, 1, 7], Form::Two, 3, 0.0), 0.5);
    vec![
        (
            "form 1, even p",
            case::problem([7, 1, 1], Form::One, 4, 0.0),
        ),
        ("form 2, expanding", expanding),
        ("long steps", stiff),
        ("form 3, contracting", of_the_midpoint(Form::Three)),
        ("form 3c", of_the_midpoint(Form::ThreeCorrected)),
        ("fourth order, cosine", rich),
        ("three fields", coupled(0.7)),
        ("stiff formula", coupled(1e5)),
        ("friedmann", friedmann),
        (
            "pointwise",
            case::pointwise(case::problem([6, 1, 9], Form::Two, 3, 0.7)),
        ),
        (
            "gravitational waves",
            case::with_waves(case::pointwise(case::problem([4, 3, 5], Form::Two, 3, 0.7))),
        ),
        (
            "explicit",
            case::explicit(case::driven(
                case::problem([6, 1, 9], Form::Two, 3, 0.0),
                1.0,
            )),
        ),
    ]
}

enum Check {
    Arithmetic,
    Functions,
    Run(&'static str, Box<Problem>),
}

impl Check {
    fn shares_kernels_with(&self, other: &Self) -> bool {
        let variant = |problem| Variant::new(problem, Precision::F64);
        matches!((self, other), (Self::Run(_, a), Self::Run(_, b)) if variant(a) == variant(b))
    }

    fn make(&self, gpu: &Result<Gpu>, precision: Precision) -> Finding {
        let (case, allowed) = match self {
            Self::Arithmetic => ("arithmetic", allowed_error(precision)),
            Self::Functions => ("functions", allowed_error(precision)),
            Self::Run(name, _) => (*name, allowed_difference(precision)),
        };
        let outcome = (gpu.as_ref().map_err(Error::clone)).and_then(|gpu| match self {
            Self::Arithmetic => Ok((arithmetic_error(gpu)?, None)),
            Self::Functions => Ok((operations_error(gpu)?, None)),
            Self::Run(_, problem) => difference_on_both_paths(gpu, problem),
        });
        let (difference, paths_agree) = outcome.clone().ok().unzip();
        Finding {
            precision: precision.to_string(),
            case,
            allowed,
            passed: difference.is_some_and(|found| found <= allowed),
            paths_agree: paths_agree.flatten(),
            error: outcome.err().map(|error| error.to_string()),
            difference,
        }
    }
}

/// The arithmetic, and every case on both paths, at each of these `precisions`.
pub fn cross_check(adapter: &Adapter, precisions: &[Precision]) -> Vec<Finding> {
    log::info!("checking adapter {}", adapter.index);
    let runs = (cases().into_iter()).map(|(name, problem)| Check::Run(name, problem.into()));
    let checks: Vec<_> = [Check::Arithmetic, Check::Functions]
        .into_iter()
        .chain(runs)
        .collect();
    let groups = || checks.chunk_by(Check::shares_kernels_with);
    let at = |precision| groups().map(move |group| (group, precision));
    let all: Vec<_> = precisions.iter().copied().flat_map(at).collect();
    if !adapter.is_software() {
        let at = |precision| {
            let gpu = Gpu::open(adapter, precision, 1);
            (checks.iter()).map(move |check| check.make(&gpu, precision))
        };
        return precisions.iter().copied().flat_map(at).collect();
    }
    // Most of the time goes into compiling, on the host.
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(
            std::thread::available_parallelism()
                .map_or(1, usize::from)
                .min(MOST_DEVICES),
        )
        .stack_size(crate::backend::cpu::STACK_BYTES)
        .build();
    // Each opens a device of its own, since a driver may compile only one kernel at a time for each.
    let make = |&(group, precision): &(&[Check], _)| -> Vec<_> {
        let gpu = Gpu::open(adapter, precision, 1);
        group
            .iter()
            .map(|check| check.make(&gpu, precision))
            .collect()
    };
    match threads {
        Ok(threads) => {
            threads.install(|| all.par_iter().with_max_len(1).flat_map_iter(make).collect())
        }
        Err(_) => all.iter().flat_map(make).collect(),
    }
}
