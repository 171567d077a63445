// The operations of `model/potential/program.rs`, to the full precision of `Real`.
//
// A device need not make NaN or pass it on. An operation that has no value sets `undefined`
// instead, and gives any number.

import real::sinc;
@if(PLAIN) import formula::plain;
@if(!PLAIN) import formula::ranged;

alias Numbers = array<Number, FIELDS>;

var<private> undefined: bool;

fn whole(x: f32) -> Number { return number(real(x), 0); }

fn op_sub(a: Number, b: Number) -> Number { return op_add(a, negated(b)); }
fn op_min(a: Number, b: Number) -> Number { return chosen(a, b, is_less(b, a)); }
fn op_max(a: Number, b: Number) -> Number { return chosen(a, b, is_less(a, b)); }

fn is_positive(a: Number) -> bool { return !is_negative(a) & !is_zero(a); }
fn op_select(a: Number, b: Number, c: Number) -> Number { return chosen(c, b, is_positive(a)); }

// From 2⁶⁰ on, every number is whole.
fn op_floor(a: Number) -> Number {
    let nearest = number(nearest_integer(as_real(chosen(a, ZERO, attains(a, 60)), 0)), 0);
    return chosen(chosen(nearest, op_sub(nearest, whole(1.0)), is_less(a, nearest)), a, attains(a, 60));
}

fn op_ratio(a: Number, b: Number) -> Number {
    return chosen(divided(a, chosen(b, whole(1.0), is_zero(b))), ZERO, is_zero(b));
}

fn op_div(a: Number, b: Number) -> Number {
    undefined |= is_zero(b);
    return divided(a, b);
}

fn op_not_negative(a: Number) -> Number {
    undefined |= is_negative(a);
    return a;
}

fn op_magnitude(a: Number, n: u32) -> Number {
    let square = op_mul(a, a);
    var power = chosen(square, op_abs(a), n % 2u == 1u);
    for (var reached = 2u; reached < n; reached += 2u) {
        power = op_mul(power, square);
    }
    return power;
}

// (|x|ⁿ − |b|ⁿ)/(x² − b²) with x = 2a − b, as a sum of positive terms.
fn op_quotient(a: Number, b: Number, n: u32) -> Number {
    let x = op_abs(op_mul_add(a, whole(-2.0), b));
    var b_power = op_mul(b, b);
    let b_square = b_power;
    var series = chosen(op_mul_add(x, x, b_square), whole(1.0), n == 3u);
    for (var reached = 6u; reached <= n; reached += 2u) {
        b_power = op_mul(b_power, b_square);
        series = op_mul_add(series, op_mul(x, x), b_power);
    }
    if n % 2u == 1u {
        b_power = chosen(op_mul(b_power, b_square), b_square, n == 3u);
        series = op_mul_add(series, x, op_ratio(b_power, op_add(x, op_abs(b))));
    }
    return series;
}

// Two of Newton's steps from the device's f32 root.
fn op_sqrt(a: Number) -> Number {
    let exponent = exponent_in(op_not_negative(a));
    let square = select(mantissa_in(a), twice(mantissa_in(a)), (exponent & 1) != 0);
    let estimate = rounded(sqrt(max(single(square), 0.5)));
    let slope = real(rounded(0.5 / estimate));
    var root = real(estimate);
    root = mad(mad(-root, root, square), slope, root);
    root = mad(mad(-root, root, square), slope, root);
    return chosen(number(root, max(exponent >> 1u, -1022)), a, is_zero(a));
}

// x − count · period. The period's first two parts are short, so that their products are exact.
fn reduced(x: Real, count: Real, first: Real, second: Real, rest: Real) -> Real {
    return mad(-count, rest, mad(-count, second, mad(-count, first, x)));
}

// A sine as angle · ratio, and whether the angle is other than the argument.
struct Sine {
    angle: Number,
    ratio: Number,
    folded: bool,
}

// Of a + `lead` · π.
fn sine(a: Number, lead: f32) -> Sine {
    // There the last bit of the argument is most of a turn.
    undefined |= attains(a, DIGITS - 2);
    let x = as_real(a, 0);
    let half_turns = nearest_integer(mad(x, INVERSE_PI, real(lead)));
    let count = sub(half_turns, real(lead));
    let angle = reduced(x, count, PI_PARTS[0], PI_PARTS[1], PI_PARTS[2]);
    let is_odd = single(fraction(half_turns * 0.5)) != 0.0;
    let folded = single(count) != 0.0;
    let ratio = sinc_pi_near_zero(mul(angle, INVERSE_PI));
    return Sine(chosen(a, number(select(angle, -angle, is_odd), 0), folded), number(ratio, 0), folded);
}

fn op_sin(a: Number) -> Number {
    let parts = sine(a, 0.0);
    return op_mul(parts.angle, parts.ratio);
}

fn op_cos(a: Number) -> Number {
    let parts = sine(a, 0.5);
    return op_mul(parts.angle, parts.ratio);
}

fn op_sinc(a: Number) -> Number {
    let parts = sine(a, 0.0);
    return chosen(parts.ratio, op_mul(op_ratio(parts.angle, a), parts.ratio), parts.folded);
}

// eᵃ, and (eᵃ − 1)/a if a is near zero.
struct Exponential {
    value: Number,
    relative: Number,
    is_near_zero: bool,
}

fn exponential(a: Number) -> Exponential {
    let x = select(as_real(a, 0), real(select(1024.0, -1024.0, is_negative(a))), attains(a, 10));
    let doublings = round(times(single(x), 1.442695));
    undefined |= doublings > 1023.0;
    let rest = reduced(x, real(doublings), LN_2_PARTS[0], LN_2_PARTS[1], LN_2_PARTS[2]);
    var relative = real(0.0);
    @unroll for (var term = 0u; term < EXPREL_TERMS; term++) {
        relative = mad(relative, rest, EXPREL_SERIES[term]);
    }
    let value = number(mad(relative, rest, real(1.0)), clamp(i32(doublings), -1022, 1023));
    return Exponential(chosen(value, ZERO, doublings < -1021.0), number(relative, 0), doublings == 0.0);
}

fn op_exp(a: Number) -> Number { return exponential(a).value; }

fn op_exprel(a: Number) -> Number {
    let parts = exponential(a);
    return chosen(op_ratio(op_sub(parts.value, whole(1.0)), a), parts.relative, parts.is_near_zero);
}

// log a, and log(a)/(a − 1) if a is near one.
struct Logarithm {
    value: Number,
    relative: Number,
    is_near_one: bool,
}

// From log m = 2 atanh((m − 1)/(m + 1)), for m between √½ and √2.
fn logarithm(a: Number) -> Logarithm {
    undefined |= is_negative(a);
    let is_low = single(mantissa_in(a)) < 0.70710678;
    let m = select(magnitude(select(mantissa_in(a), twice(mantissa_in(a)), is_low)), real(1.0), is_zero(a));
    let doublings = exponent_in(a) - i32(is_low);
    let excess = sub(m, real(1.0));
    let inverse_mean = div(real(2.0), add(m, real(1.0)));
    let ratio = mul(excess, inverse_mean) * 0.5;
    let square = mul(ratio, ratio);
    var series = real(0.0);
    @unroll for (var term = 0u; term < ATANH_TERMS; term++) {
        series = mad(series, square, ATANH_SERIES[term]);
    }
    let relative = mul(series, inverse_mean);
    let value = mad(real(f32(doublings)), LN_2, mul(relative, excess));
    return Logarithm(number(value, 0), number(relative, 0), doublings == 0);
}

fn op_log(a: Number) -> Number {
    undefined |= is_zero(a);
    return logarithm(a).value;
}

// For a real power, whose base may be 0. To the exponential that follows, this is −∞.
fn op_log_of_base(a: Number) -> Number {
    return chosen(logarithm(a).value, whole(-1e30), is_zero(a));
}

fn op_logrel(a: Number) -> Number {
    let argument = op_add(whole(1.0), a);
    undefined |= is_zero(argument);
    let parts = logarithm(argument);
    return chosen(op_ratio(parts.value, a), parts.relative, parts.is_near_one);
}
