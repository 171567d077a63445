//! A formula's programs as the shaders take them. Nothing of the user's text gets this far.

pub mod series;
mod translation;

use std::collections::HashMap;

pub use self::translation::Translation;
use crate::backend::Precision;
use crate::model::potential::{Instruction, Op, Operand, Program, Source, Spline};
use crate::model::site_program::SiteProgram;
use crate::model::{Equation, Potential};

/// The instructions that a division expands to, about.
pub const DIVISION: usize = 10;

/// A function of `shaders/formula/operations.wgsl`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Operation {
    op: Op,
    /// Whether it is a logarithm that may meet 0.
    of_base: bool,
}

impl Operation {
    fn name(self) -> String {
        String::from(match self.op {
            Op::Piece(spline) => return format!("op_piece_{}", spline.serial),
            Op::Entry(spline, column) => return format!("op_entry_{}_{column}", spline.serial),
            Op::Add => "op_add",
            Op::Sub => "op_sub",
            Op::Mul => "op_mul",
            Op::MulAdd => "op_mul_add",
            Op::Div => "op_div",
            Op::Ratio => "op_ratio",
            Op::Min => "op_min",
            Op::Max => "op_max",
            Op::Abs => "op_abs",
            Op::Floor => "op_floor",
            Op::Select => "op_select",
            Op::NotNegative => "op_not_negative",
            Op::Sqrt => "op_sqrt",
            Op::Sin => "op_sin",
            Op::Cos => "op_cos",
            Op::Sinc => "op_sinc",
            Op::Exp => "op_exp",
            Op::Exprel => "op_exprel",
            Op::Log if self.of_base => "op_log_of_base",
            Op::Log => "op_log",
            Op::Logrel => "op_logrel",
            Op::Magnitude(_) => "op_magnitude",
            Op::Quotient(_) => "op_quotient",
            Op::Stored(_) => "op_stored",
        })
    }

    /// The whole number that follows its operands.
    fn integer(self) -> Option<u32> {
        match self.op {
            Op::Magnitude(n) | Op::Quotient(n) | Op::Stored(n) => Some(n),
            _ => None,
        }
    }

    /// Its operations on `Real`.
    fn cost(self, precision: Precision) -> usize {
        let sine = 10 + series::sinc(precision).len();
        let exponential = 6 + series::exprel(precision).len();
        let logarithm = 9 + series::atanh(precision).len() + DIVISION;
        match self.op {
            Op::Abs | Op::NotNegative | Op::Select | Op::Entry(..) | Op::Stored(_) => 0,
            Op::Piece(spline) => 3 + spline.pieces.len().ilog2() as usize,
            Op::Add | Op::Sub | Op::Mul | Op::MulAdd | Op::Min | Op::Max => 1,
            Op::Div | Op::Ratio => DIVISION,
            Op::Floor => 4,
            Op::Sqrt => 7,
            Op::Sin | Op::Cos => sine,
            Op::Sinc => sine + DIVISION,
            Op::Exp => exponential,
            Op::Exprel => exponential + 1 + DIVISION,
            Op::Log => logarithm,
            Op::Logrel => logarithm + 1 + DIVISION,
            Op::Magnitude(n) => n.div_ceil(2) as usize,
            Op::Quotient(n) if n % 2 == 0 => n as usize - 1,
            Op::Quotient(n) => n as usize + 1 + DIVISION,
        }
    }
}

/// A [`Program`] in which a constant is its place among the run's.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Routine {
    steps: Vec<(Operation, Vec<Operand>)>,
    outputs: Vec<Operand>,
    /// The operations on `Real` of one run through it.
    pub cost: usize,
    /// Whether it is too long to write out. Drivers inline every call, and their time to compile
    /// grows faster than the code.
    interpreted: bool,
}

/// The constants of some routines, each once, and what gives each routine its coefficients.
#[derive(Default)]
pub struct Constants {
    pub values: Vec<f64>,
    places: HashMap<u64, u64>,
    pub coefficients: Vec<Program>,
}

impl Constants {
    fn coefficient_count(&self) -> usize {
        self.coefficients
            .iter()
            .map(|program| program.outputs.len())
            .sum()
    }

    fn place(&mut self, operand: Operand) -> Operand {
        let bits = match operand {
            Operand::Constant(bits) => bits,
            Operand::Parameter(index) => {
                return Operand::Parameter(self.coefficient_count() + index);
            }
            _ => return operand,
        };
        Operand::Constant(*self.places.entry(bits).or_insert_with(|| {
            self.values.push(f64::from_bits(bits));
            self.values.len() as u64 - 1
        }))
    }
}

impl Routine {
    /// A slope divides by the argument of any logarithm that must not meet 0. A value does not.
    fn new(
        program: &Program,
        is_value: bool,
        precision: Precision,
        constants: &mut Constants,
    ) -> Self {
        let step = |(index, &Instruction { op, operands }): (usize, &Instruction)| {
            let of_base = op == Op::Log && (!is_value || ends_in_exponential(program, index));
            let operands = operands[..op.arity()]
                .iter()
                .map(|&one| constants.place(one));
            (Operation { op, of_base }, operands.collect())
        };
        let steps: Vec<_> = program.instructions.iter().enumerate().map(step).collect();
        Self {
            outputs: program
                .outputs
                .iter()
                .map(|&one| constants.place(one))
                .collect(),
            interpreted: false,
            cost: steps.iter().map(|step| step.0.cost(precision)).sum(),
            steps,
        }
    }

    /// Those of its operations that the self-check of a device leaves out, each once.
    pub fn functions(&self) -> Vec<Op> {
        use Op::*;
        let all = [Floor, Sqrt, Sin, Cos, Sinc, Exp, Exprel, Log, Logrel].into_iter();
        all.filter(|&op| self.steps.iter().any(|step| step.0.op == op))
            .collect()
    }

    fn splines(&self) -> impl Iterator<Item = Spline> {
        self.steps.iter().filter_map(|step| match step.0.op {
            Op::Piece(spline) => Some(spline),
            _ => None,
        })
    }

    /// A bound on the turns of all loops in one run through it.
    pub fn turns(&self) -> usize {
        let own = |operation: &Operation| match operation.op {
            Op::Magnitude(n) | Op::Quotient(n) => n as usize / 2 + 1,
            _ => 0,
        };
        // The loops of the operations that an instruction is not may still take a turn each.
        let overhead = if self.interpreted { 3 } else { 0 };
        let steps = self.steps.iter();
        steps.map(|(operation, _)| overhead + own(operation)).sum()
    }
}

/// A program of the model, which is always written out.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Declared {
    pub routine: Routine,
    sources: Vec<Source>,
    parameters: usize,
}

impl Declared {
    /// One of so many `parameters`, with its constants.
    pub fn new(work: SiteProgram, parameters: usize, precision: Precision) -> (Self, Vec<f64>) {
        let mut constants = Constants::default();
        let declared = Self {
            routine: Routine::new(&work.program, true, precision, &mut constants),
            sources: work.sources,
            parameters,
        };
        (declared, constants.values)
    }

    /// The same for one whose parameters the host prepares, with the program that does so.
    pub fn hoisted(work: SiteProgram, precision: Precision) -> (Self, Vec<f64>, Program) {
        let [coefficients, program] = work.program.hoisted();
        let (declared, constants) = Self::new(
            SiteProgram { program, ..work },
            coefficients.outputs.len(),
            precision,
        );
        (declared, constants, coefficients)
    }

    pub fn outputs(&self) -> usize {
        self.routine.outputs.len()
    }
}

/// Runs that differ only in their constants have equal ones.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Formula {
    pub force: Routine,
    pub energy: Routine,
    pub survey: Routine,
    pub constants: usize,
    pub coefficients: usize,
    pub is_positional: bool,
}

/// Whether the result of instruction `index` only ever scales an exponent, so that −∞ is harmless.
fn ends_in_exponential(program: &Program, index: usize) -> bool {
    let result = Operand::Result(index);
    let mut users = (program.instructions.iter().enumerate().skip(index))
        .filter(|(_, user)| user.operands.contains(&result));
    !program.outputs.contains(&result)
        && users.all(|(at, user)| match (user.op, user.operands[1]) {
            (Op::Exp, _) => true,
            (Op::Mul, Operand::Constant(_)) => ends_in_exponential(program, at),
            _ => false,
        })
}

impl Formula {
    /// The formula and its constants; `None` for the built-in terms.
    pub fn new(equation: &Equation, precision: Precision) -> Option<(Self, Constants)> {
        let potential @ Potential::Formula { .. } = &equation.potential else {
            return None;
        };
        let mut constants = Constants::default();
        let mut routine = |program: Program, is_value: bool, longest: usize| {
            let [coefficients, program] = program.hoisted();
            let routine = Routine::new(&program, is_value, precision, &mut constants);
            constants.coefficients.push(coefficients);
            Routine {
                interpreted: routine.cost > longest,
                ..routine
            }
        };
        let longest = match precision {
            Precision::F64 => 2000,
            Precision::F32x2 => 500,
            Precision::F32 => 1000,
        };
        let formula = Self {
            force: routine(potential.force(equation.form).depth_first(), false, longest),
            energy: routine(potential.energy().depth_first(), true, longest / 2),
            // Most runs never take one.
            survey: routine(potential.survey(equation.form), false, longest / 4),
            constants: constants.values.len(),
            coefficients: constants.coefficient_count(),
            is_positional: potential.depends_on_the_position(),
        };
        Some((formula, constants))
    }

    /// The arithmetic that its programs use, each once.
    pub fn ops(&self) -> Vec<Op> {
        let mut ops = Vec::new();
        for routine in [&self.force, &self.energy, &self.survey] {
            for (operation, _) in &routine.steps {
                if !ops.contains(&operation.op)
                    && !matches!(operation.op, Op::Piece(_) | Op::Entry(..))
                {
                    ops.push(operation.op);
                }
            }
        }
        ops
    }
}
