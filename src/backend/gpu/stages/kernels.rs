//! The kernels of `shaders/explicit/`, with the model's programs written into them.

use std::ops::Range;

use super::super::formula::Declared;
use super::super::grid::shape::{Area, Shape};
use super::super::shader::{Entry, Source};
use super::super::variant::Variant;
use super::units;
use crate::backend::Precision;
use crate::model::Problem;
use crate::model::explicit::{Lead, Stage, Storage};
use crate::model::potential::{Instruction, Op, Operand, Program};
use crate::model::site_program::SiteProgram;

/// A kernel's text, with what its program needs.
pub struct Translated {
    pub source: Source,
    pub constants: Vec<f64>,
    pub functions: Vec<Op>,
    pub turns: usize,
}

impl Translated {
    fn without_a_program(source: Source) -> Self {
        Self {
            source,
            constants: Vec::new(),
            functions: Vec::new(),
            turns: 0,
        }
    }
}

pub fn declared(problem: &Problem, precision: Precision) -> Stage {
    match precision {
        Precision::F64 => Stage::new(problem, Storage::Whole),
        _ => Stage::new(problem, Storage::Rounded),
    }
}

/// The update with one output for each sum.
pub fn with_terms_added(stage: &Stage) -> SiteProgram {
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
pub fn update(stage: &Stage, precision: Precision) -> (Declared, Vec<f64>, Program) {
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

/// With what all kernels know of the table.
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

pub fn shape(stage: &Stage, variant: &Variant, area: Area) -> Shape {
    match stage.sums().is_empty() {
        true => area.candidates()[0],
        false => area.layered_shape(variant),
    }
}

/// With what `shaders/explicit/state.wgsl` needs. The `parameters` are columns of the table.
fn with_state(
    source: Source,
    stage: &Stage,
    precision: Precision,
    parameters: Range<usize>,
) -> Source {
    let pairs = stage.update.pairs.len();
    // An update that makes its own drifts has other parameters, and reads none of these.
    let first_column = |&(Lead::Shear(column) | Lead::Matrix(column)): &Lead| match parameters.start
    {
        0 => column,
        _ => 0,
    };
    let is_a_matrix = |lead: &Lead| usize::from(matches!(lead, Lead::Matrix(_)));
    with_table(source, stage, precision)
        .count("FIRST_PARAMETER", parameters.start)
        .loop_bound("PARAMETERS", parameters.len())
        .counts("DRIFTS", stage.drifts.iter().map(first_column), pairs)
        .counts("IS_A_MATRIX", stage.drifts.iter().map(is_a_matrix), pairs)
        .constant("USUAL_UNIT", units::USUAL)
}

pub fn stage(stage: &Stage, variant: &Variant, area: Area, in_place: bool) -> Translated {
    let (declared, constants, coefficients) = update(stage, variant.precision);
    let parameters = match stage.flow {
        Some(_) => 0..stage.width(),
        None => stage.width()..stage.width() + coefficients.outputs.len(),
    };
    let source = area.source(Entry::Stage, variant, shape(stage, variant, area));
    let source = with_state(source, stage, variant.precision, parameters)
        .loop_bound("ARRAYS", 2 * stage.update.pairs.len())
        .flag("BOUNDED", variant.is_bounded)
        .loop_bound(
            "HELD_CONSTANTS",
            usize::from(variant.is_bounded) * constants.len(),
        )
        .flag("IN_PLACE", in_place)
        .flag("LED", !stage.update.drifts && !in_place)
        .flag("DRIFTS_AFTER", stage.update.drifts)
        .flag("SUMMING", !stage.sums().is_empty())
        .count("FIRST_TERM", stage.update.first_term());
    translated(source, declared, constants)
}

/// That of a stage in place, with the first of the area's candidates as its shape.
pub fn drift(stage: &Stage, variant: &Variant, area: Area) -> Translated {
    let source = area.source(Entry::StageDrift, variant, area.candidates()[0]);
    let source = with_state(source, stage, variant.precision, 0..stage.width());
    Translated::without_a_program(source.flag("IN_PLACE", true))
}

pub fn totals(stage: &Stage, variant: &Variant) -> Translated {
    let source = with_table(
        Source::new(Entry::StageTotals, variant),
        stage,
        variant.precision,
    )
    .count("THREADS", 256)
    .count("FIRST_SUM", stage.sums().start)
    .flag("FLOWS", stage.flow.is_some())
    .loop_bound(
        "FLOW_REGISTERS",
        stage.flow.as_ref().map_or(0, |flow| flow.registers),
    );
    let Some(flow) = &stage.flow else {
        return Translated::without_a_program(source.count("FIRST_TURN", 0));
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
