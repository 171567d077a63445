//! Shows that f32 has the range for every value of a stage, which then needs no exponents of its own.
//!
//! That is so for a polynomial of moderate degree while all arrays have the usual unit. The results are
//! those of the general kernel to the bit, but for values so far below the largest that they underflow.

use super::super::number::times_two_to;
use super::kernels::with_terms_added;
use super::units::usual_exponents;
use crate::backend::Precision;
use crate::model::Problem;
use crate::model::explicit::Stage;
use crate::model::potential::{Instruction, Op, Operand, Program, Source};

/// No value may exceed 2^this, so that it can be taken to the usual unit.
const MOST_EXPONENT: i32 = 86;

/// Below 2^this, the factor that takes a Laplacian out of its unit would underflow.
const LEAST_LAPLACIAN_EXPONENT: i32 = -80;

const UNDERFLOW: f64 = f32::MIN_POSITIVE as f64;

/// On a value's magnitude, and on what underflow may have taken from it.
#[derive(Clone, Copy)]
struct Bound {
    size: f64,
    loss: f64,
}

impl Bound {
    fn of(value: f64) -> Self {
        let size = value.abs();
        let loss = if size < UNDERFLOW { size } else { 0.0 };
        Self { size, loss }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            size: self.size + other.size,
            loss: self.loss + other.loss + UNDERFLOW,
        }
    }

    fn times(self, other: Self) -> Self {
        Self {
            size: self.size * other.size,
            loss: self.loss * other.size + other.loss * self.size + UNDERFLOW,
        }
    }

    fn after(op: Op, [a, b, c]: [Self; 3]) -> Option<Self> {
        match op {
            Op::Add | Op::Sub => Some(a.plus(b)),
            Op::Mul => Some(a.times(b)),
            Op::MulAdd => Some(a.times(b).plus(c)),
            Op::Abs | Op::Stored(_) => Some(a),
            Op::Magnitude(n) => Some((1..n).fold(a, |power, _| power.times(a))),
            _ => None,
        }
    }
}

pub struct Bounds {
    /// Its parameters are the coefficients of a row.
    program: Program,
    inputs: Vec<Bound>,
}

impl Bounds {
    /// `None` where no coefficients would do. The terms of sums are squares, and may well underflow.
    pub fn new(problem: &Problem, stage: &Stage, precision: Precision) -> Option<Self> {
        let work = with_terms_added(stage);
        let largest = times_two_to(1.0, usual_exponents(precision)[1]);
        let laplacian = problem.laplacian_bound();
        let input = |source: &Source| Bound {
            size: match source {
                Source::Laplacian(_) => laplacian * largest,
                _ => largest,
            },
            loss: UNDERFLOW,
        };
        let [coefficients, program] = work.program.hoisted();
        let inputs = work.sources.iter().map(input).collect();
        let bounds = Self { program, inputs };
        let is_plain = precision == Precision::F32
            && stage.sums().is_empty()
            && laplacian > times_two_to(1.0, LEAST_LAPLACIAN_EXPONENT)
            && bounds.hold(&vec![0.0; coefficients.outputs.len()]);
        is_plain.then_some(bounds)
    }

    /// Whether nothing overflows in a row with these `coefficients`, and underflow takes less from a result
    /// than rounding does from the least array that has the usual unit.
    pub fn hold(&self, coefficients: &[f64]) -> bool {
        let mut results = Vec::new();
        let bound = |results: &[Bound], operand| match operand {
            Operand::Constant(bits) => Bound::of(f64::from_bits(bits)),
            Operand::Parameter(index) => Bound::of(coefficients[index]),
            Operand::Input(index) => self.inputs[index],
            Operand::Result(index) => results[index],
            Operand::Midpoint(_) | Operand::Old(_) => unreachable!("only a potential has these"),
        };
        let fits = |bound: &Bound| bound.size <= times_two_to(1.0, MOST_EXPONENT);
        for Instruction { op, operands } in &self.program.instructions {
            let operands = operands.map(|operand| bound(&results, operand));
            match Bound::after(*op, operands).filter(fits) {
                Some(result) if operands.iter().all(fits) => results.push(result),
                _ => return false,
            }
        }
        let least = usual_exponents(Precision::F32)[0];
        let rounding = times_two_to(1.0, least - f32::MANTISSA_DIGITS as i32);
        (self.program.outputs.iter()).all(|&output| bound(&results, output).loss <= rounding)
    }
}
