// A formula's `Number` where `Real` has the range for it: in f64, and in f32 if the host has bounded every value.

@if(F64) import formula::plain_f64;
@if(!F64) import formula::plain_f32;

alias Number = Real;

const ZERO = Number();

fn exponent_in(x: Number) -> i32 { return exponent_of_order(order(x)); }
fn rank_of_order(order: u32) -> u32 { return rank(exponent_of_order(order)); }

fn chosen(otherwise: Number, x: Number, condition: bool) -> Number { return select(otherwise, x, condition); }

// Devices differ below the normal range.
fn is_zero(x: Number) -> bool { return exponent_in(x) == NO_EXPONENT; }
fn is_less(a: Number, b: Number) -> bool { return a < b; }
fn is_negative(x: Number) -> bool { return x < ZERO; }

// Whether |x| ≥ 2^exponent.
fn attains(x: Number, exponent: i32) -> bool { return exponent_in(x) > clamp(exponent, -1022, 1023); }

fn negated(x: Number) -> Number { return -x; }
fn op_abs(x: Number) -> Number { return abs(x); }
fn op_add(a: Number, b: Number) -> Number { return add(a, b); }
fn op_mul(a: Number, b: Number) -> Number { return mul(a, b); }
fn op_mul_add(a: Number, b: Number, c: Number) -> Number { return mad(a, b, c); }
fn divided(a: Number, b: Number) -> Number { return div(a, b); }
