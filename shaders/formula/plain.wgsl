// A formula's `Number` where `Real` has the range of f64 by itself.

alias Number = Real;

const ZERO = Number();

// x · 2^unit, and back. The unit lies within ±1022.
fn number(x: Real, unit: i32) -> Number { return pinned(ldexp(x, unit)); }
fn as_real(x: Number, unit: i32) -> Real { return pinned(ldexp(x, -unit)); }

fn constant(x: Wide) -> Number { return x.mantissa; }
fn chosen(otherwise: Number, x: Number, condition: bool) -> Number { return select(otherwise, x, condition); }

// Devices differ below the normal range.
fn is_zero(x: Number) -> bool { return abs(x) < 2.2250738585072014e-308lf; }
fn is_less(a: Number, b: Number) -> bool { return a < b; }
fn is_negative(x: Number) -> bool { return x < 0.0lf; }

// Whether |x| ≥ 2^exponent.
fn attains(x: Number, exponent: i32) -> bool { return abs(x) >= ldexp(1.0lf, clamp(exponent, -1022, 1023)); }

struct Split {
    mantissa: Real,
    exponent: i32,
}

fn shifted(x: Split, bits: i32) -> Split {
    return Split(as_real(x.mantissa, bits), x.exponent + bits);
}

fn within(x: Split, bits: i32) -> Split {
    return shifted(x, select(select(-bits, 0, attains(x.mantissa, -bits)), bits, attains(x.mantissa, bits)));
}

// x = mantissa · 2^exponent, with |mantissa| from about 1/2 to 1. `frexp` would need 64-bit integers.
fn split(x: Number) -> Split {
    let in_f32 = within(within(within(within(Split(x, 0), 512), 256), 128), 64);
    return shifted(in_f32, max(exponent_of(rough(in_f32.mantissa)), -126));
}

fn mantissa_in(x: Number) -> Real { return split(x).mantissa; }
fn exponent_in(x: Number) -> i32 { return select(split(x).exponent, NO_EXPONENT, is_zero(x)); }

fn negated(x: Number) -> Number { return -x; }
fn op_abs(x: Number) -> Number { return abs(x); }
fn op_add(a: Number, b: Number) -> Number { return add(a, b); }
fn op_mul(a: Number, b: Number) -> Number { return mul(a, b); }
fn op_mul_add(a: Number, b: Number, c: Number) -> Number { return mad(a, b, c); }
fn divided(a: Number, b: Number) -> Number { return div(a, b); }
