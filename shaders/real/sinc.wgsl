// For |x| ≤ 1/2.
fn sinc_pi_near_zero(x: Real) -> Real {
    let square = mul(x, x);
    var series = real(0.0);
    @unroll for (var term = 0u; term < SINC_TERMS; term++) {
        series = mad(series, square, SINC_SERIES[term]);
    }
    return series;
}

// sin(πx)/(πx) to the full precision of `Real`; WGSL's own sine is f32 at best.
//
// In half turns the argument reduces exactly, with no digits of π.
fn sinc_pi(x: Real) -> Real {
    // sin(πx) has period 2 and is mirrored about ±1/2.
    var reduced = twice(fraction(x * 0.5));
    if abs(single(reduced)) > 0.5 {
        reduced = sub(real(sign(single(reduced))), reduced);
    }

    var series = sinc_pi_near_zero(reduced);
    if abs(single(x)) > 0.5 {
        series = div(mul(series, reduced), x);
    }
    return series;
}
