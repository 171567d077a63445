//! The operators and functions of formulas.
//!
//! A test is 1 when true and 0 when false. A NaN that decides a result is passed on, so that it
//! is reported and never quietly picks a branch.

use std::f64::consts::PI;

use crate::model::potential::Spline;

pub type Comparison = fn(&f64, &f64) -> bool;

#[derive(Debug, Clone, Copy)]
pub enum Operation {
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
    /// Folded over two or more values.
    Fold(fn(f64, f64) -> f64),
    /// The second value where the first is true, else the third.
    Select,
    /// The first value, held between the second and the third.
    Clip,
    /// Past an end it keeps that value if it is flat there, and otherwise has none.
    Table(Spline),
}

use Operation::{Binary, Clip, Fold, Select, Table, Unary};

const OPERATIONS: &[(&[&str], Operation)] = &[
    (&["+"], Binary(|a, b| a + b)),
    (&["-"], Binary(|a, b| a - b)),
    (&["*"], Binary(|a, b| a * b)),
    (&["/"], Binary(|a, b| a / b)),
    (&["0-"], Unary(|a| -a)),
    (&["0+"], Unary(|a| a)),
    (&["!"], Unary(|a| select(a, 0.0, 1.0))),
    (&["&"], Binary(and)),
    (&["|"], Binary(or)),
    (&["if", "where"], Select),
    (&["pow"], Binary(power)),
    (&["mod"], Binary(modulo)),
    (&["fmod"], Binary(|a, b| a % b)),
    (&["square"], Unary(|a| a * a)),
    (&["sqrt"], Unary(f64::sqrt)),
    (&["cbrt"], Unary(f64::cbrt)),
    (&["exp"], Unary(f64::exp)),
    (&["exp2"], Unary(f64::exp2)),
    (&["expm1"], Unary(f64::exp_m1)),
    (&["log", "ln"], Unary(f64::ln)),
    (&["log1p"], Unary(f64::ln_1p)),
    (&["log2"], Unary(f64::log2)),
    (&["log10"], Unary(f64::log10)),
    (&["sin"], Unary(f64::sin)),
    (&["cos"], Unary(f64::cos)),
    (&["tan"], Unary(f64::tan)),
    (&["cot"], Unary(|a| a.tan().recip())),
    (&["sec"], Unary(|a| a.cos().recip())),
    (&["csc"], Unary(|a| a.sin().recip())),
    (
        &["sinc π"],
        Unary(|a| select(a, (PI * a).sin() / (PI * a), 1.0)),
    ),
    (&["deg2rad", "radians"], Unary(f64::to_radians)),
    (&["asin", "arcsin"], Unary(f64::asin)),
    (&["acos", "arccos"], Unary(f64::acos)),
    (&["atan", "arctan"], Unary(f64::atan)),
    (&["atan2", "arctan2"], Binary(f64::atan2)),
    (&["sinh"], Unary(f64::sinh)),
    (&["cosh"], Unary(f64::cosh)),
    (&["tanh"], Unary(f64::tanh)),
    (&["sech"], Unary(|a| a.cosh().recip())),
    (&["csch"], Unary(|a| a.sinh().recip())),
    (&["coth"], Unary(|a| a.tanh().recip())),
    (&["asinh", "arcsinh"], Unary(libm::asinh)),
    (&["acosh", "arccosh"], Unary(libm::acosh)),
    (&["atanh", "arctanh"], Unary(libm::atanh)),
    (&["erf"], Unary(libm::erf)),
    (&["erfc"], Unary(libm::erfc)),
    (&["gamma"], Unary(libm::tgamma)),
    (&["j0"], Unary(libm::j0)),
    (&["j1"], Unary(libm::j1)),
    (&["abs"], Unary(f64::abs)),
    (&["sign"], Unary(|a| select(a, a.signum(), 0.0))),
    (
        &["copysign"],
        Binary(|a, b| select(b, a.copysign(b), a.abs())),
    ),
    (
        &["heaviside"],
        Binary(|a, at_zero| select(a, f64::from(a > 0.0), at_zero)),
    ),
    (&["floor"], Unary(f64::floor)),
    (&["ceil"], Unary(f64::ceil)),
    (&["round"], Unary(f64::round)),
    (&["rint"], Unary(f64::round_ties_even)),
    (&["trunc"], Unary(f64::trunc)),
    (&["clip"], Clip),
    (&["hypot"], Fold(f64::hypot)),
    (&["min"], Fold(least)),
    (&["max"], Fold(most)),
];

impl Operation {
    pub fn named(name: &str) -> Option<Self> {
        let entry = OPERATIONS.iter().find(|(names, _)| names.contains(&name));
        entry.map(|&(_, operation)| operation)
    }

    pub fn function_names() -> impl Iterator<Item = &'static str> {
        let names = OPERATIONS.iter().flat_map(|(names, _)| *names).copied();
        names.filter(|name| name.starts_with(char::is_alphabetic) && name.is_ascii())
    }

    /// On a mismatch, says what it does take.
    pub fn check_arity(self, arity: usize) -> Result<(), &'static str> {
        match (self, arity) {
            (Unary(_) | Table(_), 1) | (Binary(_), 2) | (Fold(_), 2..) | (Select | Clip, 3) => {
                Ok(())
            }
            (Unary(_) | Table(_), _) => Err("one argument"),
            (Binary(_), _) => Err("two arguments"),
            (Fold(_), _) => Err("two or more arguments"),
            (Clip, _) => Err("three arguments (the value, the least and the most)"),
            (Select, _) => {
                Err("three arguments (the test, the value if true and the value if false)")
            }
        }
    }
}

pub fn least(a: f64, b: f64) -> f64 {
    if a.is_nan() || a < b { a } else { b }
}

pub fn most(a: f64, b: f64) -> f64 {
    if a.is_nan() || a > b { a } else { b }
}

pub fn select(test: f64, yes: f64, no: f64) -> f64 {
    if test.is_nan() {
        test
    } else if test != 0.0 {
        yes
    } else {
        no
    }
}

pub fn compare(comparison: Comparison, a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() {
        f64::NAN
    } else {
        f64::from(comparison(&a, &b))
    }
}

/// False if either is, so that one test can guard the other.
pub fn and(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 {
        0.0
    } else {
        select(a, select(b, 1.0, 0.0), 0.0)
    }
}

fn or(a: f64, b: f64) -> f64 {
    1.0 - and(select(a, 0.0, 1.0), select(b, 0.0, 1.0))
}

fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 {
        base * base
    } else {
        base.powf(exponent)
    }
}

/// The remainder with the sign of the divisor, which wraps a coordinate into the box.
fn modulo(a: f64, b: f64) -> f64 {
    let remainder = a % b;
    if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) {
        remainder + b
    } else {
        remainder
    }
}
