//! The two kernels of `shaders/explicit/`, with the model's programs written into them.

use super::super::formula::Declared;
use super::super::grid::shape::{Area, Shape};
use super::super::shader::{Entry, Source};
use super::super::variant::Variant;
use crate::backend::Cost;
use crate::model::Problem;
use crate::model::explicit::{Stage, stage_column};
use crate::model::observables::SiteProgram;
use crate::model::potential::Op;

/// A kernel's text, with what its program needs.
pub struct Translated {
    pub source: Source,
    pub constants: Vec<f64>,
    pub functions: Vec<Op>,
    pub turns: usize,
}

fn translated(source: Source, variant: &Variant, work: SiteProgram) -> Translated {
    let (declared, constants) = Declared::new(work, variant.precision);
    Translated {
        source: source
            .with_program(&declared)
            .count("COLUMNS", Stage::COLUMNS),
        constants,
        functions: declared.routine.functions(),
        turns: declared.routine.turns(),
    }
}

pub fn shape(problem: &Problem, area: Area) -> Shape {
    match problem.expands() {
        true => area.deep_shape(),
        false => area.candidates()[0],
    }
}

pub fn stage(problem: &Problem, variant: &Variant, area: Area) -> Translated {
    let source = (area.source(Entry::Stage, variant, shape(problem, area)))
        .loop_bound("STEPPED_FIELDS", problem.stepped_fields())
        .loop_bound("ARRAYS", 2 * problem.stepped_fields())
        .flag("SUMMING", problem.expands())
        .count("LEAD", stage_column!(weights.lead))
        .count("GRADIENT", stage_column!(weights.gradient))
        .count("POTENTIAL", stage_column!(weights.potential))
        .count("DILUTION", stage_column!(weights.dilution))
        .count("KICKS", stage_column!(kicks))
        .count("DRIFT", stage_column!(drift));
    translated(source, variant, problem.forces())
}

pub fn totals(problem: &Problem, variant: &Variant) -> Translated {
    let source = (Source::new(Entry::StageTotals, variant))
        .count("THREADS", 128)
        .count("FIRST_SUM", stage_column!(sums));
    match problem.background.friedmann() {
        Some(law) => translated(source, variant, law.flow(problem)),
        None => Translated {
            source: source.count("COLUMNS", Stage::COLUMNS),
            functions: Vec::new(),
            turns: 0,
            constants: Vec::new(),
        },
    }
}

/// The work of a site in a step: that of the program, and of the stencil, kicks and drift around it.
pub fn counted(problem: &Problem, variant: &Variant) -> Cost {
    let routine = Declared::new(problem.forces(), variant.precision).0.routine;
    let weights = problem.stencil().weights().into_iter();
    let pairs = variant.counts.len() * weights.filter(|&weight| weight != 0.0).count();
    let led = if variant.driven { 2 * pairs } else { 0 };
    // Each of the three sums is cut into pieces, at six operations.
    let summing = usize::from(problem.expands()) * (3 * variant.fields + 18);
    let fields = problem.stepped_fields();
    let operations = routine.cost + fields * (3 * pairs + 5 + led) + summing;
    let accesses = fields * (2 * pairs + led + 4);
    let kicks = problem.kicks_per_step() as f64;
    Cost {
        bytes: kicks * (4 * fields * variant.precision.bytes()) as f64,
        operations: kicks * operations as f64,
        single_operations: 0.0,
        conversions: 0.0,
        instructions: kicks
            * super::super::cost::ranged_instructions(variant.precision, operations, accesses),
        dispatches: kicks * (1.0 + f64::from(problem.expands())),
    }
}
