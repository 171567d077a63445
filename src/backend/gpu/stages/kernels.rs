//! The two kernels of `shaders/explicit/`, with the model's programs written into them.

use super::super::formula::Declared;
use super::super::grid::shape::{Area, Shape};
use super::super::shader::{Entry, Source};
use super::super::variant::Variant;
use crate::backend::{Cost, Precision};
use crate::model::Problem;
use crate::model::coupling::MATRIX;
use crate::model::explicit::{SUMS, stage_column};
use crate::model::observables::SiteProgram;
use crate::model::potential::{Op, Program};

/// A kernel's text, with what its program needs.
pub struct Translated {
    pub source: Source,
    pub constants: Vec<f64>,
    pub functions: Vec<Op>,
    pub turns: usize,
}

/// From a kick's `Instant` to the numbers that end its row.
pub fn coefficients(problem: &Problem) -> Program {
    let [coefficients, _] = problem.forces().program.hoisted();
    coefficients
}

/// With what both kernels know of the table.
fn with_table(source: Source, problem: &Problem) -> Source {
    (source.count(
        "COLUMNS",
        problem.stage_columns() + coefficients(problem).outputs.len(),
    ))
    .loop_bound("FIXED_SUMS", problem.stage_sums())
    .loop_bound("MATRIX_COLUMNS", MATRIX * problem.drift_matrices())
}

fn translated(source: Source, declared: Declared, constants: Vec<f64>) -> Translated {
    Translated {
        source: source.with_program(&declared),
        constants,
        functions: declared.routine.functions(),
        turns: declared.routine.turns(),
    }
}

pub fn shape(problem: &Problem, area: Area) -> Shape {
    match problem.does_work() {
        true => area.deep_shape(),
        false => area.candidates()[0],
    }
}

pub fn stage(problem: &Problem, variant: &Variant, area: Area) -> Translated {
    let (declared, constants, coefficients) =
        Declared::hoisted(problem.forces(), variant.precision);
    let place = |field| (problem.drift_matrix_of(field)).unwrap_or(problem.drift_matrices());
    let source = with_table(
        area.source(Entry::Stage, variant, shape(problem, area)),
        problem,
    )
    .counts("COUPLED", (0..).map(place), problem.stepped_fields())
    .count("STAGE_SUMS", SUMS)
    .count("PARAMETERS", coefficients.outputs.len())
    .flag("DAMPED_STAGE", problem.is_damped())
    .loop_bound("STEPPED_FIELDS", problem.stepped_fields())
    .loop_bound("ARRAYS", 2 * problem.stepped_fields())
    .flag("SUMMING", problem.does_work())
    .count("LEAD", stage_column!(weights.lead))
    .count("GRADIENT", stage_column!(weights.gradient))
    .count("POTENTIAL", stage_column!(weights.potential))
    .count("DILUTION", stage_column!(weights.dilution))
    .count("KICKS", stage_column!(kicks))
    .count("DRIFT", stage_column!(drift));
    translated(source, declared, constants)
}

pub fn totals(problem: &Problem, variant: &Variant) -> Translated {
    let flow = problem.background.friedmann().map(|law| law.flow(problem));
    let source = with_table(Source::new(Entry::StageTotals, variant), problem)
        .count("THREADS", 128)
        .count("FIRST_SUM", stage_column!(sums))
        .loop_bound(
            "FLOW_REGISTERS",
            flow.as_ref().map_or(0, |flow| flow.registers),
        );
    let Some(flow) = flow else {
        return Translated {
            source: source.count("FIRST_TURN", 0),
            functions: Vec::new(),
            turns: 0,
            constants: Vec::new(),
        };
    };
    let weights = flow.program.outputs.len() - flow.registers - MATRIX * problem.drift_matrices();
    let work = SiteProgram {
        program: flow.program,
        sources: Vec::new(),
        parameters: Vec::new(),
        combines: Vec::new(),
        shortcut: None,
    };
    let (declared, mut constants) = Declared::new(
        work,
        flow.columns + flow.registers + flow.turns[0].len(),
        variant.precision,
    );
    let source = (source.count("FIRST_TURN", constants.len()))
        .count("TURNS", flow.turns.len())
        .loop_bound("WEIGHTS", weights);
    constants.extend(flow.turns.as_flattened());
    translated(source, declared, constants)
}

/// The work of a site in a step: that of the program, and of the stencil, kicks and drift around it.
pub fn counted(problem: &Problem, variant: &Variant) -> Cost {
    let routine = Declared::hoisted(problem.forces(), variant.precision)
        .0
        .routine;
    let weights = problem.stencil().weights().into_iter();
    let pairs = variant.counts.len() * weights.filter(|&weight| weight != 0.0).count();
    let (fields, summing) = (problem.stepped_fields(), usize::from(problem.does_work()));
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
        dispatches: kicks * (1.0 + f64::from(problem.does_work())),
    }
}
