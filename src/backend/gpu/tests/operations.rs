//! A formula's operations against their definitions.

use super::super::check::every_function;
use super::super::formula::Formula;
use super::super::operations::{answers, error};
use super::*;
use crate::model::potential::Op;
use crate::model::potential::tests::{ALL_OPS, arguments, is_near};

#[test]
fn every_operation_matches_its_definition_at_every_precision() {
    // No value that is NaN or below the normal range reaches an operation.
    let can_arise = |operands: &[f64; 3]| operands[0] == 0.0 || operands[0].is_normal();
    let of_op = |op| (arguments(op).into_iter().filter(can_arise)).map(move |all| (op, all));
    let questions: Vec<_> = ALL_OPS.into_iter().flat_map(of_op).collect();
    for gpu in gpus() {
        let (precision, problem) = (gpu.context.precision, known_case("form 3c"));
        let mut worst = 0f64;
        for ((op, operands), answer) in answers(&gpu.context, &problem, &questions).unwrap() {
            let shown = format!("{precision}: {op:?} of {operands:?} is {answer:e}");
            let error = error((op, operands), answer);
            worst = worst.max(error);
            assert!(error <= precision.rounding_floor(), "{shown}: {error:e}");
            // In f64 the functions are right even where their argument's last bit matters. Only a
            // multiply-add need not be fused.
            if precision == Precision::F64 && op != Op::MulAdd && answer.is_finite() {
                assert!(is_near(op, operands, answer), "{shown}");
            }
        }
        eprintln!("{precision}: operations are within {worst:.1e}");
    }
}

#[test]
fn the_cross_check_uses_every_kind_of_operation() {
    let formula = Formula::new(&every_function().equation, Precision::F64);
    let used = formula.unwrap().0.ops();
    // Only a measure can choose.
    for op in ALL_OPS.into_iter().filter(|&op| op != Op::Select) {
        let is_alike = |other| std::mem::discriminant(other) == std::mem::discriminant(&op);
        assert!(used.iter().any(is_alike), "{op:?}");
    }
}
