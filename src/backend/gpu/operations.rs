//! Holds a device's operations for formulas against their definitions.

use bytemuck::Zeroable;
use wgpu::BufferUsages;

use super::commands::{Commands, Span};
use super::context::Context;
use super::formula::Translation;
use super::layout::{Trial, UNDEFINED_RANK, Wide};
use super::number::times_two_to;
use super::shader::{Entry, Source};
use super::staging::Staging;
use super::variant::Variant;
use crate::backend::Precision;
use crate::model::Problem;
use crate::model::potential::Op;
use crate::{Error, Result};

const THREADS: usize = 64;

/// An operation with its operands.
pub type Question = (Op, [f64; 3]);

/// For the arithmetic, and for [`error`].
pub fn allowed_error(precision: Precision) -> f64 {
    2.0 * precision.rounding_floor()
}

/// The kernel that applies `ops`, and the operation and the n by which it knows each.
pub fn probe_source(variant: &Variant, ops: &[Op]) -> (Source, Vec<[u32; 2]>) {
    let (translation, numbers) = Translation::of_ops(ops);
    let source = Source::new(Entry::FormulaProbe, variant).with_formula(translation);
    (source.count("THREADS", THREADS), numbers)
}

/// Each question as the device held it, with its answer: NaN where it found no value. Any `problem`
/// will do.
pub fn answers(
    context: &Context,
    problem: &Problem,
    questions: &[Question],
) -> Result<Vec<(Question, f64)>> {
    let precision = context.precision;
    let ops: Vec<_> = questions.iter().map(|question| question.0).collect();
    let (source, numbers) = probe_source(&Variant::new(problem, precision), &ops);
    let trial = |(&(_, operands), [operation, n]): (&Question, [u32; 2])| Trial {
        operands: operands.map(|value| Wide::constant(precision, value)),
        operation,
        n,
        ..Trial::zeroed()
    };
    let mut trials: Vec<_> = questions.iter().zip(numbers).map(trial).collect();
    trials.resize(questions.len().next_multiple_of(THREADS), Trial::zeroed());

    let buffer = context.filled(bytemuck::cast_slice(&trials), BufferUsages::STORAGE)?;
    let mut commands = Commands::new(context);
    let bound = context.bind(&context.kernel(&source)?, &[&buffer]);
    commands.dispatch(&bound, [(trials.len() / THREADS) as u32, 1]);
    let trials: Vec<Trial> = bytemuck::pod_collect_to_vec(
        &Staging::default().read(&mut commands, &[Span::whole(&buffer)])?,
    );

    let value = |wide: Wide| match wide.exponent as u32 {
        UNDEFINED_RANK => f64::NAN,
        _ => times_two_to(precision.decode(wide.mantissa), wide.exponent),
    };
    let answer = |(op, trial): (Op, Trial)| ((op, trial.operands.map(value)), value(trial.result));
    Ok(ops.into_iter().zip(trials).map(answer).collect())
}

/// The error relative to the result plus what rounding the operands would do to it. It is infinite
/// if only one of the device and the definition has a value.
pub fn error((op, operands): Question, answer: f64) -> f64 {
    const NUDGE: f64 = 1e-7;
    let expected = op.of(operands);
    if !expected.is_finite() || !answer.is_finite() {
        let alike = expected.is_finite() == answer.is_finite();
        return if alike { 0.0 } else { f64::INFINITY };
    }
    let swing = |at: usize| {
        let mut nudged = operands;
        nudged[at] *= 1.0 - NUDGE;
        (op.of(nudged) - expected).abs() / NUDGE
    };
    let size = expected.abs() + (0..op.arity()).map(swing).sum::<f64>();
    (answer - expected).abs() / size.max(f64::MIN_POSITIVE)
}

/// Refuses the device called `name` if it gets any of `ops` wrong.
pub fn vouch(context: &Context, problem: &Problem, name: &str, ops: &[Op]) -> Result<()> {
    if context.skips_self_check() {
        return Ok(());
    }
    let (precision, allowed) = (context.precision, allowed_error(context.precision));
    match worst(context, problem, ops)? {
        Some((op, error)) if error > allowed => Err(Error::input(format!(
            "{name} failed its self-check in {precision}: the operation {op:?}, which this run needs, is off by {error:.1e}, and {allowed:.0e} is allowed. Update its driver, choose another with --adapter, or use --backend cpu"
        ))),
        _ => Ok(()),
    }
}

/// The operation that is furthest off over operands of several sizes and both signs, and its error.
pub fn worst(context: &Context, problem: &Problem, ops: &[Op]) -> Result<Option<(Op, f64)>> {
    let operand = |index: usize| {
        let wave = (1.0 + 0.7 * (index * index) as f64).sin();
        wave * [1e-6, 0.3, 1.0, 3.0, 40.0][index % 5]
    };
    let operands = |trial: usize| [0, 1, 2].map(|at| operand(3 * trial + at));
    let of_op = |&op: &Op| (0..40).map(move |trial| (op, operands(trial)));
    let questions: Vec<_> = ops.iter().flat_map(of_op).collect();
    if questions.is_empty() {
        return Ok(None);
    }
    let answers = answers(context, problem, &questions)?.into_iter();
    let errors = answers.map(|(question, answer)| (question.0, error(question, answer)));
    Ok(errors.max_by(|a, b| a.1.total_cmp(&b.1)))
}
