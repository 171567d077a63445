//! Recognises the results of a program that are short polynomials in its inputs.

use std::collections::BTreeMap;

use super::program::{Instruction, Op, Operand, Program};

/// Nothing that is looked for has more.
const MOST_FACTORS: usize = 4;
const MOST_TERMS: usize = 64;

/// The coefficient of each product of inputs, which are in rising order. None is 0.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Polynomial(pub BTreeMap<Vec<usize>, f64>);

impl Polynomial {
    fn term(inputs: Vec<usize>, coefficient: f64) -> Self {
        Self::default().plus(&Self([(inputs, coefficient)].into()), 1.0)
    }

    fn plus(mut self, other: &Self, factor: f64) -> Self {
        for (inputs, coefficient) in &other.0 {
            *self.0.entry(inputs.clone()).or_default() += factor * coefficient;
        }
        self.0.retain(|_, coefficient| *coefficient != 0.0);
        self
    }

    fn times(&self, other: &Self) -> Option<Self> {
        let mut product = Self::default();
        for (left, factor) in &self.0 {
            for (right, &coefficient) in &other.0 {
                let mut inputs = [&left[..], right].concat();
                inputs.sort();
                if inputs.len() > MOST_FACTORS || product.0.len() > MOST_TERMS {
                    return None;
                }
                product = product.plus(&Self::term(inputs, coefficient), *factor);
            }
        }
        Some(product)
    }

    /// The coefficients of these `powers` of one `input`, if it has no other term.
    pub fn in_powers<const N: usize>(&self, input: usize, powers: [usize; N]) -> Option<[f64; N]> {
        let found = powers.map(|power| self.0.get(&vec![input; power]).copied());
        (found.iter().flatten().count() == self.0.len())
            .then(|| found.map(Option::unwrap_or_default))
    }
}

impl Program {
    /// Each output's, if it has one whose coefficients are constants.
    pub fn polynomials(&self) -> Vec<Option<Polynomial>> {
        let of = |results: &[Option<Polynomial>], operand| match operand {
            Operand::Constant(bits) => Some(Polynomial::term(Vec::new(), f64::from_bits(bits))),
            Operand::Input(input) => Some(Polynomial::term(vec![input], 1.0)),
            Operand::Result(index) => results[index].clone(),
            _ => None,
        };
        let mut results = Vec::new();
        for &Instruction { op, operands } in &self.instructions {
            results.push(apply(op, operands.map(|operand| of(&results, operand))));
        }
        let outputs = self.outputs.iter();
        outputs.map(|&output| of(&results, output)).collect()
    }
}

fn apply(op: Op, [a, b, c]: [Option<Polynomial>; 3]) -> Option<Polynomial> {
    let (a, b, c) = (a?, b?, c?);
    match op {
        Op::Add => Some(a.plus(&b, 1.0)),
        Op::Sub => Some(a.plus(&b, -1.0)),
        Op::Mul => a.times(&b),
        Op::MulAdd => Some(a.times(&b)?.plus(&c, 1.0)),
        Op::Magnitude(2) => a.times(&a),
        Op::Magnitude(4) => a.times(&a)?.times(&a)?.times(&a),
        _ => None,
    }
}
