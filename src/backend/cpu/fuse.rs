//! Joins the instructions that polynomials are made of, which saves the machine most of its loops.

use crate::model::potential::{Instruction, Op, Operand, Program};

const ONE: Operand = Operand::Constant(1f64.to_bits());
/// Adding it changes nothing, not even the sign of a zero.
const NOTHING: Operand = Operand::Constant((-0f64).to_bits());

/// What one loop computes from the operands a to e. Its roundings are those of the parts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Loop {
    Plain(Op),
    /// (a·c + d)·e
    Product,
    /// (Quotient(n)(a, b)·c + d)·e
    Quotient(u32),
    /// (a − b) + c
    Rise,
    /// (a − b)²·c + d
    SquaredRise,
    /// (e − b)²·c + SquaredRise
    SquaredRises,
}

#[derive(Debug, Clone, Copy)]
pub struct Fused {
    pub body: Loop,
    pub operands: [Operand; 5],
}

/// One loop for each instruction, unless a later loop has taken it in, and then one to copy each
/// output that is a field or a constant as it stands. Also gives the loop of each output.
pub fn fuse(program: &Program) -> (Vec<Option<Fused>>, Vec<usize>) {
    let mut uses = vec![0; program.instructions.len()];
    let operands = program.instructions.iter().flat_map(|i| &i.operands);
    for operand in operands.chain(&program.outputs) {
        if let &Operand::Result(index) = operand {
            uses[index] += 1;
        }
    }

    let mut loops: Vec<Option<Fused>> = Vec::new();
    for &Instruction { op, operands } in &program.instructions {
        let [a, b, c] = operands;
        let own = match op {
            Op::Quotient(n) => (Loop::Quotient(n), [a, b, ONE, NOTHING, ONE]),
            _ => (Loop::Plain(op), [a, b, c, ONE, ONE]),
        };
        let joined = [(a, b), (b, a)].into_iter().find_map(|(inner, other)| {
            let Operand::Result(index) = inner else {
                return None;
            };
            let joined = join(loops[index].filter(|_| uses[index] == 1)?, op, other, c)?;
            loops[index] = None;
            Some(joined)
        });
        let (mut body, mut operands) = joined.unwrap_or(own);
        if let (Loop::SquaredRise, [a, b, c, Operand::Result(earlier), _]) = (body, operands)
            && let Some(first) = loops[earlier].filter(|_| uses[earlier] == 1)
            && (first.body, &first.operands[1..3]) == (body, &[b, c][..])
        {
            (body, operands, loops[earlier]) = (Loop::SquaredRises, first.operands, None);
            operands[4] = a;
        }
        loops.push(Some(Fused { body, operands }));
    }

    let result = |&output: &Operand| match output {
        Operand::Result(index) => index,
        _ => {
            let (body, operands) = (Loop::Plain(Op::Mul), [output, ONE, ONE, ONE, ONE]);
            loops.push(Some(Fused { body, operands }));
            loops.len() - 1
        }
    };
    let outputs = program.outputs.iter().map(result).collect();
    (loops, outputs)
}

/// The loop for `op` of `inner` and `other`, and of `third` if it takes three.
fn join(inner: Fused, op: Op, other: Operand, third: Operand) -> Option<(Loop, [Operand; 5])> {
    Some(match (inner.body, inner.operands, op) {
        (body @ Loop::Quotient(_), [a, b, ONE, NOTHING, ONE], Op::MulAdd) => {
            (body, [a, b, other, third, ONE])
        }
        (body @ Loop::Quotient(_), [a, b, ONE, NOTHING, ONE], Op::Add) => {
            (body, [a, b, ONE, other, ONE])
        }
        (body @ Loop::Quotient(_), [a, b, ONE, NOTHING, ONE], Op::Mul) => {
            (body, [a, b, other, NOTHING, ONE])
        }
        (body @ Loop::Quotient(_), [a, b, c, d, ONE], Op::Mul) => (body, [a, b, c, d, other]),
        (Loop::Plain(Op::MulAdd), [a, c, d, ..], Op::Mul) => (Loop::Product, [a, ONE, c, d, other]),
        (Loop::Plain(Op::Mul), [a, c, ..], Op::Mul) => (Loop::Product, [a, ONE, c, NOTHING, other]),
        (Loop::Plain(Op::Sub), [a, b, ..], Op::Magnitude(2)) => {
            (Loop::SquaredRise, [a, b, ONE, NOTHING, ONE])
        }
        (Loop::SquaredRise, [a, b, ONE, NOTHING, _], Op::MulAdd) => {
            (Loop::SquaredRise, [a, b, other, third, ONE])
        }
        (Loop::Plain(Op::Sub), [a, b, ..], Op::Add) => (Loop::Rise, [a, b, other, ONE, ONE]),
        (Loop::SquaredRise, [a, b, ONE, NOTHING, _], Op::Add) => {
            (Loop::SquaredRise, [a, b, ONE, other, ONE])
        }
        (Loop::SquaredRise, [a, b, ONE, NOTHING, _], Op::Mul) => {
            (Loop::SquaredRise, [a, b, other, NOTHING, ONE])
        }
        _ => return None,
    })
}
