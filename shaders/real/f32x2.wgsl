// `Real` as the unevaluated sum x + y of two f32, with the functions of f64.wgsl.
//
// It needs only correctly rounded sums and products: no fma, and no promise from the compiler,
// which cannot see through `plus` and `times`.

alias Real = vec2<f32>;

fn real(x: f32) -> Real { return Real(x, 0.0); }
fn single(x: Real) -> f32 { return x.x; }

// Knuth's exact sum.
fn exact_sum(a: f32, b: f32) -> Real {
    let sum = plus(a, b);
    let from_b = plus(sum, -a);
    let from_a = plus(sum, -from_b);
    return Real(sum, plus(plus(a, -from_a), plus(b, -from_b)));
}

// The same for |large| ≥ |small|.
fn normalised(large: f32, small: f32) -> Real {
    let sum = plus(large, small);
    return Real(sum, plus(small, plus(large, -sum)));
}

// Two halves of 12 bits, whose products are exact.
fn halves(x: f32) -> vec2<f32> {
    let high = bitcast<f32>(bitcast<u32>(x) & 0xfffff000u);
    return vec2(high, plus(x, -high));
}

// Dekker's exact product.
fn exact_product(a: f32, b: f32) -> Real {
    let product = times(a, b);
    let u = halves(a);
    let v = halves(b);
    let lost = plus(plus(plus(u.x * v.x, -product), u.x * v.y), u.y * v.x);
    return Real(product, plus(lost, u.y * v.y));
}

fn add(a: Real, b: Real) -> Real {
    let sum = exact_sum(a.x, b.x);
    return normalised(sum.x, plus(sum.y, plus(a.y, b.y)));
}

fn add_single(a: Real, b: f32) -> Real {
    let sum = exact_sum(a.x, b);
    return normalised(sum.x, plus(sum.y, a.y));
}

fn second_difference(ahead: Real, x: Real, behind: Real) -> Real {
    let outer = exact_sum(ahead.x, behind.x);
    let high = exact_sum(outer.x, -2.0 * x.x);
    return normalised(high.x, plus(plus(high.y, outer.y), plus(plus(ahead.y, behind.y), -2.0 * x.y)));
}

// Second parts may be of any size. Differences of close first parts are exact.
fn single_second_difference(ahead: Real, x: Real, behind: Real) -> f32 {
    return plus(plus(plus(ahead.x, -x.x), plus(behind.x, -x.x)), plus(plus(ahead.y, behind.y), -2.0 * x.y));
}

// Its second part may be too large for the first.
fn loose_product(a: Real, b: Real) -> Real {
    let product = exact_product(a.x, b.x);
    return Real(product.x, plus(product.y, plus(times(a.x, b.y), times(a.y, b.x))));
}

fn mul(a: Real, b: Real) -> Real {
    let product = loose_product(a, b);
    return normalised(product.x, product.y);
}

fn mad(a: Real, b: Real, c: Real) -> Real { return add(loose_product(a, b), c); }

// Two corrections, since a device's own quotient may be off by several roundings.
fn div(a: Real, b: Real) -> Real {
    var quotient = real(rounded(a.x / b.x));
    quotient = add(quotient, real(rounded(mad(-quotient, b, a).x / b.x)));
    return add(quotient, real(rounded(mad(-quotient, b, a).x / b.x)));
}

fn less(a: Real, b: Real) -> bool { return (a.x < b.x) | ((a.x == b.x) & (a.y < b.y)); }
fn magnitude(x: Real) -> Real { return select(x, -x, x.x < 0.0); }

fn nearest_integer(x: Real) -> Real {
    let high = round(x.x);
    return exact_sum(high, round(plus(plus(x.x, -high), x.y)));
}

fn fraction(x: Real) -> Real {
    let near = exact_sum(plus(x.x, -round(x.x)), plus(x.y, -round(x.y)));
    return exact_sum(plus(near.x, -round(near.x)), near.y);
}

fn two_to(exponent: i32) -> Real { return real(two_to_f32(exponent)); }
fn rescale(x: Real, factor: Real) -> Real { return Real(times(x.x, factor.x), times(x.y, factor.x)); }
fn in_units(x: Real, factor: Real) -> Real { return rescale(x, factor); }
fn stowed(x: f32) -> Real { return real(x); }
fn unstowed(x: Real) -> f32 { return x.x; }

// A pair can span more than the 53 bits of an f64, so its far end is rounded off.
fn settle(x: Real, least: Real) -> Real {
    let last_bit = exponent_of(x.x) - 52;
    let low = times(round(times(x.y, two_to_f32(-last_bit))), two_to_f32(last_bit));
    return select(normalised(x.x, low), real(0.0), abs(x.x) < least.x);
}
