//! Straight-line programs of a few primitive operations, which is all that a back end has to run.

use std::collections::HashMap;
use std::ops::{Mul, Neg};

use super::spline::Spline;

/// An operation on up to three operands a, b and c. Each is good to a few roundings, and passes on
/// a NaN in a.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    Add,
    Sub,
    Mul,
    /// a·b + c
    MulAdd,
    Div,
    /// a/b, or 0 where b is 0
    Ratio,
    Min,
    Max,
    Abs,
    Floor,
    /// b where a is positive, and else c
    Select,
    /// a, or NaN where it is negative
    NotNegative,
    Sqrt,
    Sin,
    Cos,
    /// sin(a)/a
    Sinc,
    Exp,
    /// (eᵃ − 1)/a
    Exprel,
    Log,
    /// log(1 + a)/a
    Logrel,
    /// |a|ⁿ
    Magnitude(u32),
    /// (|x|ⁿ − |b|ⁿ)/(x² − b²) with x = 2a − b, for n ≥ 3, as a sum of positive terms.
    Quotient(u32),
    /// The index of the piece that a lies in, or NaN beyond the ends.
    Piece(Spline),
    /// One of the numbers of piece a.
    Entry(Spline, u8),
    /// a, as the array with this index would hold it.
    Stored(u32),
}

impl Op {
    pub fn arity(self) -> usize {
        use Op::*;
        match self {
            MulAdd | Select => 3,
            Add | Sub | Mul | Div | Ratio | Min | Max | Quotient(_) => 2,
            _ => 1,
        }
    }

    /// The definition, which the back ends are tested against.
    pub fn of(self, [a, b, c]: [f64; 3]) -> f64 {
        let relative = |function: fn(f64) -> f64| if a == 0.0 { 1.0 } else { function(a) / a };
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::MulAdd => a.mul_add(b, c),
            Self::Ratio if b == 0.0 => 0.0,
            Self::Div | Self::Ratio => a / b,
            Self::Min if b < a => b,
            Self::Max if b > a => b,
            Self::NotNegative if a < 0.0 => f64::NAN,
            Self::Select if a > 0.0 => b,
            Self::Select if a <= 0.0 => c,
            Self::Min | Self::Max | Self::NotNegative | Self::Select | Self::Stored(_) => a,
            Self::Abs => a.abs(),
            Self::Floor => a.floor(),
            Self::Sqrt => a.sqrt(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Sinc => relative(f64::sin),
            Self::Exp => a.exp(),
            Self::Exprel => relative(f64::exp_m1),
            Self::Log => a.ln(),
            Self::Logrel => relative(f64::ln_1p),
            Self::Piece(spline) => spline.piece_of(a),
            Self::Entry(spline, column) => spline.entry(a, column),
            Self::Magnitude(n) => a.abs().powi(n as i32),
            Self::Quotient(n) => {
                let (x, b, n) = ((2.0 * a - b).abs(), b.abs(), n as i32);
                let series = (0..n).map(|k| x.powi(k) * b.powi(n - 1 - k)).sum();
                Self::Ratio.of([series, x + b, 0.0])
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operand {
    /// The bits of an f64.
    Constant(u64),
    /// A field's v = (φ′ + φ)/2.
    Midpoint(usize),
    /// A field's φ.
    Old(usize),
    /// In a `SiteProgram`, one of its sources. In a potential, the `Source::Fraction` along that axis.
    Input(usize),
    /// A number that is given for each run of the program.
    Parameter(usize),
    /// What an earlier instruction gave.
    Result(usize),
}

impl Operand {
    const ZERO: Self = Self::Constant(0);
    const ONE: Self = Self::Constant(1f64.to_bits());
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Instruction {
    pub op: Op,
    /// Those beyond the arity are 0.
    pub operands: [Operand; 3],
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Program {
    pub instructions: Vec<Instruction>,
    pub outputs: Vec<Operand>,
}

impl Program {
    /// The outputs of one that has only parameters and constants.
    pub fn evaluate(&self, parameters: &[f64]) -> Vec<f64> {
        self.evaluate_in(&mut Vec::new(), parameters).to_vec()
    }

    /// The same in the memory of `results`, for one that runs very often.
    pub fn evaluate_in<'a>(&self, results: &'a mut Vec<f64>, parameters: &[f64]) -> &'a [f64] {
        results.clear();
        results.reserve(self.instructions.len() + self.outputs.len());
        let value = |results: &[f64], operand| match operand {
            Operand::Constant(bits) => f64::from_bits(bits),
            Operand::Parameter(index) => parameters[index],
            Operand::Result(index) => results[index],
            _ => unreachable!("it belongs to no site"),
        };
        for Instruction { op, operands } in &self.instructions {
            results.push(op.of(operands.map(|operand| value(results, operand))));
        }
        for &output in &self.outputs {
            results.push(value(results, output));
        }
        &results[self.instructions.len()..]
    }

    /// The same, with each result made just before its first use, so that few are kept at a time.
    pub fn depth_first(self) -> Self {
        let mut places = vec![None; self.instructions.len()];
        let mut instructions = Vec::new();
        let mut wanted: Vec<_> = self.outputs.iter().rev().copied().collect();
        let placed = |places: &[Option<usize>], operand| match operand {
            Operand::Result(index) => places[index].map(Operand::Result),
            other => Some(other),
        };
        while let Some(operand) = wanted.pop() {
            let (Operand::Result(index), None) = (operand, placed(&places, operand)) else {
                continue;
            };
            let Instruction { op, operands } = self.instructions[index];
            // The last operand of a multiply-add is the rest of a sum, which is best finished first.
            match operands
                .iter()
                .rfind(|&&one| placed(&places, one).is_none())
            {
                Some(&missing) => wanted.extend([operand, missing]),
                None => {
                    let operands = operands.map(|one| placed(&places, one).unwrap_or(one));
                    places[index] = Some(instructions.len());
                    instructions.push(Instruction { op, operands });
                }
            }
        }
        let outputs = self.outputs.iter().filter_map(|&one| placed(&places, one));
        Self {
            outputs: outputs.collect(),
            instructions,
        }
    }
}

/// `factor` times `scale` times an operand. The first two are the same at every site, and wait here until
/// a multiply-add can take them along.
#[derive(Debug, Clone, Copy)]
pub struct Value {
    factor: f64,
    scale: Operand,
    operand: Operand,
}

impl Value {
    pub const ZERO: Self = Self::constant(0.0);
    pub const ONE: Self = Self::constant(1.0);

    pub const fn constant(factor: f64) -> Self {
        Self {
            factor,
            scale: Operand::ONE,
            operand: Operand::ONE,
        }
    }

    /// An operand that changes from run to run, but not from site to site.
    pub fn uniform(scale: Operand) -> Self {
        Self { scale, ..Self::ONE }
    }

    pub fn is_zero(self) -> bool {
        self.factor == 0.0
    }

    pub(super) fn is_constant(self) -> bool {
        self.is_zero() || (self.operand == Operand::ONE && self.scale == Operand::ONE)
    }

    /// What differs from site to site, and what that is multiplied by.
    pub fn factors(self) -> [Self; 2] {
        [self.operand.into(), Self::uniform(self.scale) * self.factor]
    }

    /// Its factor and its scale, as an ordinary value.
    fn coefficient(self) -> Self {
        Self::from(self.scale) * self.factor
    }
}

impl From<Operand> for Value {
    fn from(operand: Operand) -> Self {
        match operand {
            Operand::Constant(bits) => Self::constant(f64::from_bits(bits)),
            _ => Self {
                operand,
                ..Self::ONE
            },
        }
    }
}

impl Mul<f64> for Value {
    type Output = Self;

    fn mul(mut self, factor: f64) -> Self {
        self.factor *= factor;
        self
    }
}

impl Neg for Value {
    type Output = Self;

    fn neg(self) -> Self {
        self * -1.0
    }
}

/// Writes a program, in which nothing is computed twice or in vain.
#[derive(Default)]
pub struct Builder {
    instructions: Vec<Instruction>,
    known: HashMap<Instruction, usize>,
}

impl Builder {
    pub fn apply<const ARITY: usize>(&mut self, op: Op, values: [Value; ARITY]) -> Value {
        let is_uniform = values
            .iter()
            .all(|value| value.is_zero() || value.operand == Operand::ONE);
        let mut operands = [Operand::ZERO; 3];
        operands[..ARITY].copy_from_slice(&values.map(|value| self.settle(value)));
        let values = operands.map(Value::from);
        if values.iter().all(|value| value.is_constant()) {
            return Value::constant(op.of(values.map(|value| value.factor)));
        }
        let instruction = Instruction { op, operands };
        let index = *self.known.entry(instruction).or_insert_with(|| {
            self.instructions.push(instruction);
            self.instructions.len() - 1
        });
        match is_uniform {
            true => Value::uniform(Operand::Result(index)),
            false => Operand::Result(index).into(),
        }
    }

    /// Multiplies the waiting factor in.
    pub fn settle(&mut self, value: Value) -> Operand {
        if value.is_constant() {
            Operand::Constant(value.factor.to_bits())
        } else if value.scale != Operand::ONE {
            let coefficient = self.settle(value.coefficient());
            self.product(value.operand, coefficient)
        } else if value.factor == 1.0 {
            value.operand
        } else {
            let parts = [value.operand.into(), Value::constant(value.factor)];
            self.apply(Op::Mul, parts).operand
        }
    }

    fn product(&mut self, a: Operand, b: Operand) -> Operand {
        match (a, b) {
            (Operand::ONE, only) | (only, Operand::ONE) => only,
            _ => self.apply(Op::Mul, [a.into(), b.into()]).operand,
        }
    }

    pub fn mul(&mut self, a: Value, b: Value) -> Value {
        if a.is_zero() || b.is_zero() {
            return Value::ZERO;
        }
        Value {
            factor: a.factor * b.factor,
            scale: self.product(a.scale, b.scale),
            operand: self.product(a.operand, b.operand),
        }
    }

    /// x·op(x)
    pub fn times_own(&mut self, x: Value, op: Op) -> Value {
        let (x, ratio) = (self.settle(x).into(), self.apply(op, [x]));
        self.mul(x, ratio)
    }

    pub fn add(&mut self, a: Value, b: Value) -> Value {
        if a.is_zero() || b.is_zero() {
            return if a.is_zero() { b } else { a };
        }
        if a.scale != Operand::ONE || b.scale != Operand::ONE {
            return self.add_scaled(a, b);
        }
        let swap = b.is_constant() || (b.factor == 1.0 && a.factor != 1.0 && !a.is_constant());
        let (rest, term) = if swap { (b, a) } else { (a, b) };
        let last = match term.operand {
            Operand::Result(index) => Some(self.instructions[index]),
            _ => None,
        };
        let bare = Value::from(term.operand);
        match (term.factor, last) {
            (
                1.0,
                Some(Instruction {
                    op: Op::Mul,
                    operands,
                }),
            ) => self.apply(Op::MulAdd, [operands[0].into(), operands[1].into(), rest]),
            (1.0, _) => self.apply(Op::Add, [rest, bare]),
            (-1.0, _) => self.apply(Op::Sub, [rest, bare]),
            (factor, _) => self.apply(Op::MulAdd, [bare, Value::constant(factor), rest]),
        }
    }

    fn add_scaled(&mut self, a: Value, b: Value) -> Value {
        if a.operand == b.operand {
            let coefficient = self.add(a.coefficient(), b.coefficient());
            return Value {
                factor: 1.0,
                scale: self.settle(coefficient),
                operand: a.operand,
            };
        }
        let is_plain = |value: Value| {
            value.operand == Operand::ONE || value.scale == Operand::ONE && value.factor == 1.0
        };
        let (rest, term) = if is_plain(b) && a.operand != Operand::ONE {
            (b, a)
        } else {
            (a, b)
        };
        self.apply(Op::MulAdd, [term.operand.into(), term.coefficient(), rest])
    }

    /// The program of what `outputs` need.
    pub fn finish(mut self, outputs: Vec<Value>) -> Program {
        let mut outputs: Vec<_> = outputs.into_iter().map(|v| self.settle(v)).collect();
        let mut needed = vec![false; self.instructions.len()];
        let need = |needed: &mut [bool], operands: &[Operand]| {
            for operand in operands {
                if let &Operand::Result(index) = operand {
                    needed[index] = true;
                }
            }
        };
        need(&mut needed, &outputs);
        for (index, instruction) in self.instructions.iter().enumerate().rev() {
            if needed[index] {
                need(&mut needed, &instruction.operands);
            }
        }

        let (mut instructions, mut places) = (Vec::new(), Vec::new());
        let renumber = |places: &[usize], operands: &mut [Operand]| {
            for operand in operands {
                if let Operand::Result(index) = operand {
                    *index = places[*index];
                }
            }
        };
        for (mut instruction, needed) in self.instructions.into_iter().zip(needed) {
            places.push(instructions.len());
            if needed {
                renumber(&places, &mut instruction.operands);
                instructions.push(instruction);
            }
        }
        renumber(&places, &mut outputs);
        Program {
            instructions,
            outputs,
        }
    }
}
