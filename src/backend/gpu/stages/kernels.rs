//! The two kernels of `shaders/explicit/`, with the model's programs written into them.

use super::super::formula::Declared;
use super::super::grid::shape::{Area, Shape};
use super::super::shader::{Entry, Source};
use super::super::variant::Variant;
use crate::backend::{Cost, Precision};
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
    let (fields, summing) = (problem.stepped_fields(), usize::from(problem.expands()));
    let led = usize::from(variant.driven) * fields * 2 * pairs;
    let operations =
        routine.cost + fields * (3 * pairs + 5) + led + summing * 3 * (variant.fields + 3);
    let accesses = fields * (2 * pairs + 4) + led;
    // The instructions of an operation, of storing a led value, and of cutting the sums into digits.
    let [each, storing, cutting] = match variant.precision {
        Precision::F64 => [2, 0, 470],
        Precision::F32x2 => [52, 40, 130],
        Precision::F32 => [16, 20, 210],
    };
    let instructions = each * operations + 13 * accesses / 2 + storing * led + cutting * summing;
    let kicks = problem.kicks_per_step() as f64;
    Cost {
        bytes: kicks * (4 * fields * variant.precision.bytes()) as f64,
        operations: kicks * operations as f64,
        single_operations: 0.0,
        conversions: kicks
            * (usize::from(variant.precision == Precision::F64) * summing * 18) as f64,
        instructions: kicks * instructions as f64,
        dispatches: kicks * (1.0 + f64::from(problem.expands())),
    }
}
