//! The operations of a potential's program on vectors, each good to a few roundings.

use std::f64::consts::{FRAC_1_PI, FRAC_1_SQRT_2, LN_2, LOG2_E, PI};

use pulp::Simd;

use super::lanes::Lanes;
use crate::model::potential::Op;

/// Adding this rounds to a whole number, which is then in the lowest bits.
const NO_FRACTION: f64 = 1.5 * (1u64 << 52) as f64;

/// What the f64 nearest to each leaves of π and of ln 2.
const PI_REMAINDER: f64 = 1.224_646_799_147_353_2e-16;
const LN_2_REMAINDER: f64 = 2.319_046_813_846_299_6e-17;

/// The terms 1/n! for n = first, first + step, …, each times `sign` to the power of ⌊n/2⌋.
const fn inverse_factorials<const TERMS: usize>(first: u32, step: u32, sign: f64) -> [f64; TERMS] {
    let (mut series, mut factorial, mut n, mut k) = ([0.0; TERMS], 1.0, 1, 0);
    while k < TERMS {
        while n < first + step * k as u32 {
            n += 1;
            factorial *= n as f64 * if n % 2 == 0 { sign } else { 1.0 };
        }
        series[k] = 1.0 / factorial;
        k += 1;
    }
    series
}

/// (sin x − x)/x³ in x². The next term is below 2e-18 on [−π/2, π/2].
const SINE_SERIES: [f64; 10] = inverse_factorials(3, 2, -1.0);

/// sin(x)/x in x². The next term is below 3e-17 on [−1/8, 1/8].
const SINC_SERIES: [f64; 5] = inverse_factorials(1, 2, -1.0);

/// (eˣ − 1)/x in x. The next term is below 2e-17 on [−ln 2/2, ln 2/2].
const EXPREL_SERIES: [f64; 13] = inverse_factorials(1, 1, 1.0);

/// atanh(x)/x in x². The next term is below 1e-18 for |x| ≤ 3 − 2√2.
const ATANH_SERIES: [f64; 11] = {
    let (mut series, mut k) = ([0.0; 11], 0);
    while k < series.len() {
        series[k] = 1.0 / (2 * k + 1) as f64;
        k += 1;
    }
    series
};

/// [`Op::of`], lane by lane. With a constant `op` only its own code remains.
#[inline(always)]
pub fn apply<S: Simd>(op: Op, [a, b, c]: [Lanes<S>; 3]) -> Lanes<S> {
    let [zero, one, nan] = [a.constant(0.0), a.constant(1.0), a.constant(f64::NAN)];
    match op {
        Op::Add => a + b,
        Op::Sub => a - b,
        Op::Mul => a * b,
        Op::MulAdd => a.mul_add(b, c),
        Op::Div => a / b,
        Op::Ratio => b.if_zero(zero, a / b),
        Op::Min => b.if_less(a, b, a),
        Op::Max => a.if_less(b, b, a),
        Op::Abs => a.abs(),
        Op::Stored(_) => a,
        Op::Floor => a.map_bits(|bits| f64::from_bits(bits).floor().to_bits()),
        Op::Select => zero.if_less(a, b, a.if_less(one, c, a)),
        Op::NotNegative => a.if_less(zero, nan, a),
        Op::Sqrt => a.sqrt(),
        Op::Sin => sine(a, 0.0),
        Op::Cos => sine(a, 0.5),
        Op::Sinc => sinc(a),
        Op::Exp => exponential(a).0,
        Op::Exprel => {
            let (exp, near_zero) = exponential(a);
            (a.abs()).if_less(a.constant(LN_2 / 2.001), near_zero, (exp - one) / a)
        }
        Op::Log => logarithm(a),
        Op::Logrel => {
            // The rounding of 1 + a cancels if the divisor has it too.
            let held = (one + a) - one;
            held.if_zero(one, logarithm(one + a) / held)
        }
        Op::Magnitude(n) => magnitude(a, n),
        Op::Quotient(n) => quotient(a, b, n),
        Op::Piece(spline) => a.map_bits(|bits| spline.piece_of(f64::from_bits(bits)).to_bits()),
        Op::Entry(spline, column) => {
            a.map_bits(|bits| spline.entry(f64::from_bits(bits), column).to_bits())
        }
    }
}

#[inline(always)]
fn polynomial<S: Simd, const TERMS: usize>(x: Lanes<S>, series: &[f64; TERMS]) -> Lanes<S> {
    // The higher terms go in pairs, which halves the wait for each result.
    let (square, paired) = (x * x, (TERMS - 2) / 2);
    let pair = |index: usize| (series[index], series[index + 1]);
    let (low, high) = pair(TERMS - 2);
    let mut sum = x.mul_add(x.constant(high), x.constant(low));
    for count in 2..=paired {
        let (low, high) = pair(TERMS - 2 * count);
        sum = sum.mul_add(square, x.mul_add(x.constant(high), x.constant(low)));
    }
    for index in (0..TERMS - 2 * paired).rev() {
        sum = sum.mul_add(x, x.constant(series[index]));
    }
    sum
}

#[inline(always)]
fn round<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    (x + x.constant(NO_FRACTION)) - x.constant(NO_FRACTION)
}

/// sin(x + `lead`·π)
#[inline(always)]
fn sine<S: Simd>(x: Lanes<S>, lead: f64) -> Lanes<S> {
    let (per_radian, rounder) = (x.constant(FRAC_1_PI), x.constant(NO_FRACTION));
    let shifted = match lead {
        0.0 => x.mul_add(per_radian, rounder),
        _ => x.mul_add(per_radian, x.constant(lead)) + rounder,
    };
    let half_turns = shifted - rounder - x.constant(lead);
    let angle = half_turns.mul_add(x.constant(-PI), x);
    let angle = half_turns.mul_add(x.constant(-PI_REMAINDER), angle);
    let sign = shifted.map_bits(|bits| bits << 63 | 1f64.to_bits());
    let (angle, square) = (angle * sign, angle * angle);
    polynomial(square, &SINE_SERIES).mul_add(square * angle, angle)
}

/// sin(x)/x. Its argument is half of a step's rise, which is nearly always small.
#[inline(always)]
fn sinc<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    let (near_zero, limit) = (polynomial(x * x, &SINC_SERIES), x.constant(0.125));
    match x.abs().is_all_less(limit) {
        true => near_zero,
        false => x.abs().if_less(limit, near_zero, sine(x, 0.0) / x),
    }
}

/// eˣ, and what is (eˣ − 1)/x for |x| < ln 2/2.
#[inline(always)]
fn exponential<S: Simd>(x: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    let [least, most] = [x.constant(-750.0), x.constant(750.0)];
    let x = x.if_less(least, least, most.if_less(x, most, x));
    let doublings = round(x * x.constant(LOG2_E));
    let rest = doublings.mul_add(x.constant(-LN_2), x);
    let rest = doublings.mul_add(x.constant(-LN_2_REMAINDER), rest);
    let relative = polynomial(rest, &EXPREL_SERIES);
    // In two halves, each of which is in range.
    let half = round(doublings * x.constant(0.5));
    let exp = relative.mul_add(rest, x.constant(1.0)) * two_to(half) * two_to(doublings - half);
    (exp, relative)
}

#[inline(always)]
fn two_to<S: Simd>(whole: Lanes<S>) -> Lanes<S> {
    (whole + whole.constant(NO_FRACTION + 1023.0)).map_bits(|bits| bits << 52)
}

#[inline(always)]
fn logarithm<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    const ROOT_HALF: u64 = FRAC_1_SQRT_2.to_bits();
    const CARRY: u64 = 1f64.to_bits() - ROOT_HALF;
    let [zero, one, least] = [0.0, 1.0, f64::MIN_POSITIVE];
    let [zero, one, least] = [x.constant(zero), x.constant(one), x.constant(least)];
    let normal = x.if_less(least, x * x.constant(2f64.powi(64)), x);
    let bias = x.if_less(least, x.constant(1023.0 + 64.0), x.constant(1023.0));
    // x = mantissa·2^exponent, with the mantissa between √½ and √2.
    let mantissa = normal.map_bits(|bits| (bits.wrapping_add(CARRY) << 12 >> 12) + ROOT_HALF);
    let exponent = normal.map_bits(|bits| bits.wrapping_add(CARRY) >> 52 | NO_FRACTION.to_bits());
    let exponent = exponent - x.constant(NO_FRACTION) - bias;
    let tanh = (mantissa - one) / (mantissa + one);
    let log = polynomial(tanh * tanh, &ATANH_SERIES) * (tanh + tanh);
    let log = exponent.mul_add(x.constant(LN_2), log);
    let beyond = x.if_zero(x.constant(f64::NEG_INFINITY), x.constant(f64::NAN));
    zero.if_less(x, x.if_less(x.constant(f64::INFINITY), log, x), beyond)
}

/// [`Op::Magnitude`]
#[inline(always)]
pub fn magnitude<S: Simd>(x: Lanes<S>, n: u32) -> Lanes<S> {
    let square = x * x;
    let mut power = if n % 2 == 1 { x.abs() } else { square };
    for _ in 0..(n - 1) / 2 {
        power = power * square;
    }
    power
}

/// [`Op::Quotient`]: (aⁿ − bⁿ)/(a² − b²) for the magnitudes at the two ends.
#[inline(always)]
pub fn quotient<S: Simd>(mean: Lanes<S>, old: Lanes<S>, n: u32) -> Lanes<S> {
    let new = mean.mul_add(mean.constant(-2.0), old);
    let (a, b, a_square, b_square) = (new.abs(), old.abs(), new * new, old * old);
    let (mut series, mut b_power) = (a.constant(1.0), b_square);
    for _ in 1..n / 2 {
        series = series.mul_add(a_square, b_power);
        b_power = b_power * b_square;
    }
    if n.is_multiple_of(2) {
        series
    } else {
        series.mul_add(a, b_power / (a + b).max(a.constant(f64::MIN_POSITIVE)))
    }
}

#[cfg(test)]
mod tests {
    use pulp::{Arch, WithSimd};

    use super::*;
    use crate::model::potential::tests::{ALL_OPS, arguments, is_near};

    struct Checks;

    impl WithSimd for Checks {
        type Output = ();

        #[inline(never)]
        fn with_simd<S: Simd>(self, simd: S) {
            for op in ALL_OPS {
                for operands in arguments(op) {
                    let lanes = apply(op, operands.map(|value| Lanes::splat(simd, value)));
                    let mut actual = [0.0; crate::backend::cpu::lanes::WIDEST];
                    // SAFETY: the array is as long as the widest vector.
                    unsafe { lanes.store(actual.as_mut_ptr()) };
                    assert!(
                        is_near(op, operands, actual[0]),
                        "{op:?} of {operands:?} is {actual:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn every_operation_matches_its_definition() {
        Arch::new().dispatch(Checks);
    }
}
