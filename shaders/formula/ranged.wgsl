// A formula's `Number` where `Real` has only the range of f32, with the functions of plain.wgsl.
//
// Each value carries its own exponent. No unit for the whole lattice would do, since 1/x or eˣ can
// span any range from one site to the next.

struct Number {
    // Between 1/2 and 1 in magnitude, unless the exponent is NO_EXPONENT.
    mantissa: Real,
    exponent: i32,
}

const ZERO = Number(Real(), NO_EXPONENT);

// Far beyond f64, and far from NO_EXPONENT.
const EXPONENT_RANGE = 16384;

fn number(x: Real, unit: i32) -> Number {
    let own = exponent_of(single(x));
    return Number(rescale(x, two_to(-own)), select(own + unit, NO_EXPONENT, own + unit < -EXPONENT_RANGE));
}

fn as_real(x: Number, unit: i32) -> Real { return rescale(x.mantissa, two_to(x.exponent - unit)); }

fn constant(x: Wide) -> Number { return Number(x.mantissa, x.exponent); }

fn chosen(otherwise: Number, x: Number, condition: bool) -> Number {
    return Number(select(otherwise.mantissa, x.mantissa, condition), select(otherwise.exponent, x.exponent, condition));
}

fn is_zero(x: Number) -> bool { return x.exponent == NO_EXPONENT; }
fn is_negative(x: Number) -> bool { return (single(x.mantissa) < 0.0) & !is_zero(x); }

fn is_less(a: Number, b: Number) -> bool {
    let unit = max(a.exponent, b.exponent);
    return less(as_real(a, unit), as_real(b, unit));
}

fn attains(x: Number, exponent: i32) -> bool { return x.exponent > exponent; }
fn mantissa_in(x: Number) -> Real { return x.mantissa; }
fn exponent_in(x: Number) -> i32 { return x.exponent; }
fn order(x: Number) -> u32 { return rank(x.exponent); }
fn rank_of_order(order: u32) -> u32 { return order; }

fn negated(x: Number) -> Number { return Number(-x.mantissa, x.exponent); }
fn op_abs(x: Number) -> Number { return Number(magnitude(x.mantissa), x.exponent); }

fn op_add(a: Number, b: Number) -> Number {
    let unit = max(a.exponent, b.exponent);
    return number(add(as_real(a, unit), as_real(b, unit)), unit);
}

fn in_range(exponent: i32) -> i32 {
    undefined |= exponent > EXPONENT_RANGE;
    return exponent;
}

fn op_mul(a: Number, b: Number) -> Number {
    return number(mul(a.mantissa, b.mantissa), in_range(a.exponent + b.exponent));
}

fn op_mul_add(a: Number, b: Number, c: Number) -> Number {
    let exponent = in_range(a.exponent + b.exponent);
    let unit = max(exponent, c.exponent);
    return number(mad(as_real(Number(a.mantissa, exponent), unit), b.mantissa, as_real(c, unit)), unit);
}

fn divided(a: Number, b: Number) -> Number {
    return number(div(a.mantissa, b.mantissa), in_range(a.exponent - b.exponent));
}
