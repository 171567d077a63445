// What every precision shares.

@if(F64) import real::f64;
@if(PAIRS) import real::f32x2;
@if(F32) import real::f32;

// The exponent of zero: far below any other, and far from overflowing an i32.
const NO_EXPONENT = -100000;

// Magnitudes are compared as bit patterns, among which infinity and NaN are the largest.
const INFINITE_BITS = 0x7f800000u;

// Above them lies a kick too large for its field's units, as this plus its `rank`.
const OUTGROWN_BITS = 0x80000000u;

// Pins x to its rounded value. A compiler can neither reassociate nor fuse across this.
fn rounded(x: f32) -> f32 { return bitcast<f32>(bitcast<u32>(x) | hidden_zero); }
fn plus(a: f32, b: f32) -> f32 { return rounded(a + b); }
fn times(a: f32, b: f32) -> f32 { return rounded(a * b); }

// 0 below the normal range, and finite above it.
fn two_to_f32(exponent: i32) -> f32 {
    return bitcast<f32>(u32(clamp(exponent + 127, 0, 254)) << 23u);
}

// The e with 2^(e−1) ≤ |x| < 2^e.
fn exponent_of(x: f32) -> i32 {
    let biased = i32((bitcast<u32>(x) >> 23u) & 0xffu);
    return select(biased - 126, NO_EXPONENT, biased == 0);
}

// An exponent as something to take a maximum of, which is 0 for the number 0.
fn rank(exponent: i32) -> u32 { return u32(max(exponent - NO_EXPONENT, 0)); }
fn exponent_at(rank: u32) -> i32 { return i32(rank) + NO_EXPONENT; }

fn magnitude_bits(x: Real) -> u32 { return bitcast<u32>(single(x)) & 0x7fffffffu; }

fn sub(a: Real, b: Real) -> Real { return add(a, -b); }
fn twice(x: Real) -> Real { return x * 2.0; }
fn larger(a: Real, b: Real) -> Real { return select(a, b, less(a, b)); }

// Some drivers silently cut every loop short once a shader has made too many turns.
fn loops_still_run() -> bool {
    var bits = 1u;
    for (var taken = 0u; taken < (3u | hidden_zero); taken++) {
        bits <<= 1u;
    }
    return bits == 8u;
}
