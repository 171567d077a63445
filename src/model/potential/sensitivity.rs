//! Bounds on how much a program's outputs can change with its inputs, and by rounding.
//!
//! Both come from passing magnitudes forward through bounds on each operation's derivatives.

use super::program::{Builder, Instruction, Op, Operand, Program, Value};

/// For each output of `program`, a bound on Σⱼ|∂/∂vⱼ| and one on its error in roundings.
pub fn bounds(program: &Program) -> Program {
    let mut b = Builder::default();
    let mut results: Vec<Bounded> = Vec::new();
    for &Instruction { op, operands } in &program.instructions {
        let operands = operands.map(|operand| Bounded::of(&mut b, operand, &results));
        let values = operands.map(|operand| operand.value);
        let value = b.apply(op, values);
        let size = b.apply(Op::Abs, [value]);
        let (mut stiffness, mut noise) = (Value::ZERO, size);
        for (gain, operand) in gains(&mut b, op, values, size).into_iter().zip(operands) {
            for (total, own) in [
                (&mut stiffness, operand.stiffness),
                (&mut noise, operand.noise),
            ] {
                let share = b.mul(gain, own);
                *total = b.add(*total, share);
            }
        }
        if op == Op::Select {
            // The branch that is passed over may have no bound.
            let [test, yes, no] = operands;
            stiffness = b.apply(op, [test.value, yes.stiffness, no.stiffness]);
            noise = b.apply(op, [test.value, yes.noise, no.noise]);
        }
        results.push(Bounded {
            value,
            stiffness,
            noise,
        });
    }
    let outputs = program.outputs.iter().flat_map(|&output| {
        let output = Bounded::of(&mut b, output, &results);
        [output.stiffness, output.noise]
    });
    let outputs = outputs.collect();
    b.finish(outputs)
}

#[derive(Clone, Copy)]
struct Bounded {
    value: Value,
    stiffness: Value,
    noise: Value,
}

impl Bounded {
    fn of(b: &mut Builder, operand: Operand, results: &[Self]) -> Self {
        let value = operand.into();
        let (stiffness, noise) = match operand {
            Operand::Result(index) => return results[index],
            // An iterate is uncertain in its last bit. The rest is the same in every sweep.
            Operand::Midpoint(_) => (Value::ONE, b.apply(Op::Abs, [value])),
            _ => (Value::ZERO, Value::ZERO),
        };
        Self {
            value,
            stiffness,
            noise,
        }
    }
}

/// Bounds on the magnitude of the derivative by each operand, given that of the result.
fn gains(b: &mut Builder, op: Op, operands: [Value; 3], size: Value) -> Vec<Value> {
    let (x, one) = (operands[0], Value::ONE);
    let [first, second, _] = operands.map(|operand| b.apply(Op::Abs, [operand]));
    let size_over = |b: &mut Builder, divisor| b.apply(Op::Ratio, [size, divisor]);
    match op {
        Op::Add | Op::Sub | Op::Min | Op::Max => vec![one, one],
        Op::Mul => vec![second, first],
        Op::Select | Op::Floor | Op::Piece(_) | Op::Entry(..) => Vec::new(),
        Op::MulAdd => vec![second, first, one],
        Op::Div | Op::Ratio => vec![b.apply(Op::Ratio, [one, second]), size_over(b, second)],
        Op::Abs | Op::NotNegative | Op::Sin | Op::Stored(_) => vec![one],
        Op::Sqrt => vec![size_over(b, first) * 0.5],
        Op::Cos | Op::Sinc => vec![b.apply(Op::Min, [first, one])],
        Op::Exp => vec![size],
        Op::Exprel => {
            let fall = b.apply(Op::Max, [-x, one]);
            vec![size_over(b, fall)]
        }
        Op::Log => vec![b.apply(Op::Ratio, [one, first])],
        Op::Logrel => {
            let argument = b.add(one, x);
            vec![size_over(b, argument)]
        }
        Op::Magnitude(n) => vec![size_over(b, first) * f64::from(n)],
        Op::Quotient(n) => {
            let other_end = b.add(operands[1], x * -2.0);
            let other_end = b.apply(Op::Abs, [other_end]);
            let larger = b.apply(Op::Max, [other_end, second]);
            vec![size_over(b, larger) * f64::from(2 * (n - 2)); 2]
        }
    }
}
