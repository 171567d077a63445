// A formula's `Number` where `Real` has the range of f64 by itself.

alias Number = Real;

const ZERO = Number();

// x · 2^unit, and back. The unit lies within ±1022.
fn number(x: Real, unit: i32) -> Number { return pinned(ldexp(x, unit)); }
fn as_real(x: Number, unit: i32) -> Real { return pinned(ldexp(x, -unit)); }

fn constant(x: Wide) -> Number { return x.mantissa; }
fn chosen(otherwise: Number, x: Number, condition: bool) -> Number { return select(otherwise, x, condition); }

// Devices differ below the normal range.
fn is_zero(x: Number) -> bool { return biased_exponent(x) == 0u; }
fn is_less(a: Number, b: Number) -> bool { return a < b; }
fn is_negative(x: Number) -> bool { return x < 0.0lf; }

// Whether |x| ≥ 2^exponent.
fn attains(x: Number, exponent: i32) -> bool { return exponent_in(x) > clamp(exponent, -1022, 1023); }

// x = mantissa · 2^exponent, with |mantissa| from 1/2 to 1. What is not finite stays so.
fn mantissa_in(x: Number) -> Real {
    let bits = bitcast<u64>(x) + (u64((1022u - biased_exponent(x)) << 20u) << 32u);
    return select(bitcast<f64>(bits), x, is_zero(x) | (biased_exponent(x) == 0x7ffu));
}

fn exponent_in(x: Number) -> i32 { return select(i32(biased_exponent(x)) - 1022, NO_EXPONENT, is_zero(x)); }

fn negated(x: Number) -> Number { return -x; }
fn op_abs(x: Number) -> Number { return abs(x); }
fn op_add(a: Number, b: Number) -> Number { return add(a, b); }
fn op_mul(a: Number, b: Number) -> Number { return mul(a, b); }
fn op_mul_add(a: Number, b: Number, c: Number) -> Number { return mad(a, b, c); }
fn divided(a: Number, b: Number) -> Number { return div(a, b); }
