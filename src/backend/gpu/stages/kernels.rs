//! The two kernels of `shaders/explicit/`, with the model's programs written into them.

use super::super::formula::Declared;
use super::super::grid::shape::{Area, Shape};
use super::super::shader::{Entry, Source};
use super::super::variant::Variant;
use crate::backend::{Cost, Precision};
use crate::model::Problem;
use crate::model::explicit::{Lead, Stage, Storage};
use crate::model::potential::{self, Instruction, Op, Operand, Program};
use crate::model::site_program::SiteProgram;

/// A kernel's text, with what its program needs.
pub struct Translated {
    pub source: Source,
    pub constants: Vec<f64>,
    pub functions: Vec<Op>,
    pub turns: usize,
}

pub fn declared(problem: &Problem, precision: Precision) -> Stage {
    match precision {
        Precision::F64 => Stage::new(problem, Storage::Whole),
        _ => Stage::new(problem, Storage::Rounded),
    }
}

/// The update with one output for each sum, since every term that goes to fixed point is costly.
fn with_terms_added(stage: &Stage) -> SiteProgram {
    let update = &stage.update;
    let mut program = update.work.program.clone();
    let terms = program.outputs.split_off(update.first_term());
    for sum in 0..update.sums() {
        let own = terms
            .iter()
            .zip(&update.sum_of_term)
            .filter(|(_, of)| **of == sum);
        let total = own.map(|(&term, _)| term).reduce(|total, term| {
            let made_by = match term {
                Operand::Result(index) => Some(program.instructions[index]),
                _ => None,
            };
            program
                .instructions
                .push(match made_by.filter(|made_by| made_by.op == Op::Mul) {
                    Some(Instruction { operands, .. }) => Instruction {
                        op: Op::MulAdd,
                        operands: [operands[0], operands[1], total],
                    },
                    None => Instruction {
                        op: Op::Add,
                        operands: [total, term, Operand::Constant(0)],
                    },
                });
            Operand::Result(program.instructions.len() - 1)
        });
        program.outputs.extend(total);
    }
    SiteProgram::new(program, &update.work.sources)
}

/// The update with its constants, and what gives the *coefficients* that the host adds to each row. Those are
/// the update's parameters, unless a flow makes the rows on the device.
fn update(stage: &Stage, precision: Precision) -> (Declared, Vec<f64>, Program) {
    let work = with_terms_added(stage);
    if stage.flow.is_none() {
        return Declared::hoisted(work, precision);
    }
    let (declared, constants) = Declared::new(work, stage.width(), precision);
    (declared, constants, Program::default())
}

pub fn coefficients(stage: &Stage, precision: Precision) -> Program {
    update(stage, precision).2
}

/// With what both kernels know of the table.
fn with_table(source: Source, stage: &Stage, precision: Precision) -> Source {
    let columns = stage.width() + coefficients(stage, precision).outputs.len();
    // WGSL has no empty arrays.
    (source.count("COLUMNS", columns)).loop_bound("FIXED_SUMS", stage.sums().len().max(1))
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

pub fn stage(problem: &Problem, stage: &Stage, variant: &Variant, area: Area) -> Translated {
    let (declared, constants, coefficients) = update(stage, variant.precision);
    let pairs = stage.update.pairs.len();
    let parameters = match stage.flow {
        Some(_) => 0..stage.width(),
        None => stage.width()..stage.width() + coefficients.outputs.len(),
    };
    let first_column = |&(Lead::Shear(column) | Lead::Matrix(column)): &Lead| column;
    let is_a_matrix = |lead: &Lead| usize::from(matches!(lead, Lead::Matrix(_)));
    let source = area.source(Entry::Stage, variant, shape(problem, area));
    let source = with_table(source, stage, variant.precision)
        .count("FIRST_PARAMETER", parameters.start)
        .loop_bound("PARAMETERS", parameters.len())
        .loop_bound("ARRAYS", 2 * pairs)
        .flag("LED", !stage.leads.is_empty())
        .counts("LEADS", stage.leads.iter().map(first_column), pairs)
        .counts("IS_A_MATRIX", stage.leads.iter().map(is_a_matrix), pairs)
        .flag("SUMMING", !stage.sums().is_empty())
        .count("FIRST_TERM", stage.update.first_term());
    translated(source, declared, constants)
}

pub fn totals(stage: &Stage, variant: &Variant) -> Translated {
    let source = with_table(
        Source::new(Entry::StageTotals, variant),
        stage,
        variant.precision,
    )
    .count("THREADS", 128)
    .count("FIRST_SUM", stage.sums().start)
    .flag("FLOWS", stage.flow.is_some())
    .loop_bound(
        "FLOW_REGISTERS",
        stage.flow.as_ref().map_or(0, |flow| flow.registers),
    );
    let Some(flow) = &stage.flow else {
        return Translated {
            source: source.count("FIRST_TURN", 0),
            functions: Vec::new(),
            turns: 0,
            constants: Vec::new(),
        };
    };
    let parameters = stage.width() + flow.registers + flow.turns[0].len();
    let work = SiteProgram::new(flow.program.clone(), &[]);
    let (declared, mut constants) = Declared::new(work, parameters, variant.precision);
    let source = (source.count("FIRST_TURN", constants.len()))
        .count("TURNS", flow.turns.len())
        .count("FIRST_WEIGHT", stage.weights().start)
        .loop_bound("WEIGHTS", stage.weights().len());
    constants.extend(flow.turns.as_flattened());
    translated(source, declared, constants)
}

/// The work of a site in a step: that of the program, and of what it loads.
pub fn counted(problem: &Problem, variant: &Variant) -> Cost {
    let stage = declared(problem, variant.precision);
    let routine = update(&stage, variant.precision).0.routine;
    let sources = stage.update.work.sources.iter();
    let laplacians = sources
        .filter(|source| matches!(source, potential::Source::Laplacian(_)))
        .count();
    let links = laplacians * variant.counts.len() * problem.stencil().links().count();
    let pairs = stage.update.pairs.len();
    let sums = stage.sums().len();
    let led = if stage.leads.is_empty() {
        0
    } else {
        2 * links + pairs
    };
    let operations = routine.cost + 3 * links + led + 2 * sums;
    let accesses = 2 * links + 4 * pairs + led;
    // The instructions of an operation, of storing a led value, and of cutting a sum into digits.
    let [each, storing, cutting] = match variant.precision {
        Precision::F64 => [2, 0, 157],
        Precision::F32x2 => [52, 40, 10],
        Precision::F32 => [16, 20, 70],
    };
    let instructions = each * operations + 13 * accesses / 2 + storing * led + cutting * sums;
    let conversions = if variant.precision == Precision::F64 {
        6 * sums
    } else {
        0
    };
    let dispatches = if sums == 0 { 1.0 } else { 2.0 };
    let kicks = problem.kicks_per_step() as f64;
    Cost {
        bytes: kicks * (4 * pairs * variant.precision.bytes()) as f64,
        operations: kicks * operations as f64,
        single_operations: 0.0,
        conversions: kicks * conversions as f64,
        instructions: kicks * instructions as f64,
        dispatches: kicks * dispatches,
    }
}
