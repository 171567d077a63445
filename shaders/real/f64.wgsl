// `Real` as the device's own f64.

enable wgpu_f64;

alias Real = f64;

fn real(x: f32) -> Real { return f64(x); }
fn single(x: Real) -> f32 { return f32(x); }

// Compilers rearrange sums differently from kernel to kernel, which would change the last bits
// and undo the stencil's exact differences. They cannot see through this, which costs no f64
// operation. A `select` would not do: LLVM merges all that share a condition.
fn pinned(x: Real) -> Real { return bitcast<f64>(bitcast<u64>(x) | u64(hidden_zero)); }

fn add(a: Real, b: Real) -> Real { return pinned(a + b); }
fn add_single(a: Real, b: f32) -> Real { return add(a, real(b)); }
fn second_difference(ahead: Real, x: Real, behind: Real) -> Real { return add(sub(ahead, x), sub(behind, x)); }
fn mul(a: Real, b: Real) -> Real { return pinned(a * b); }
fn mad(a: Real, b: Real, c: Real) -> Real { return pinned(fma(a, b, c)); }
fn div(a: Real, b: Real) -> Real { return pinned(a / b); }
fn less(a: Real, b: Real) -> bool { return a < b; }
fn magnitude(x: Real) -> Real { return abs(x); }

// lavapipe's own `round` leaves an f64 beyond 2²⁴ as it is, unless the processor has AVX-512.
fn nearest_integer(x: Real) -> Real {
    let no_fraction = select(4503599627370496.0lf, -4503599627370496.0lf, x < 0.0lf);
    return select(x, add(add(x, no_fraction), -no_fraction), abs(x) < abs(no_fraction));
}

// x less the nearest integer.
fn fraction(x: Real) -> Real { return add(x, -nearest_integer(x)); }

fn two_to(exponent: i32) -> Real { return bitcast<f64>(u64(u32(clamp(exponent, -1000, 1000) + 1023)) << 52u); }

fn biased_exponent(x: Real) -> u32 { return u32(bitcast<u64>(x) >> 52u) & 0x7ffu; }

// `rescale` for a finite product, in integers, which most cards do many times faster.
fn in_units(x: Real, factor: Real) -> Real {
    let shift = biased_exponent(factor) - 1023u;
    let moved = bitcast<f64>(bitcast<u64>(x) + (u64(shift << 20u) << 32u));
    return select(moved, real(0.0), i32(biased_exponent(x)) <= max(-bitcast<i32>(shift), 0));
}

// Keeps an f32 in a `Real`'s place, with no conversion.
fn stowed(x: f32) -> Real { return bitcast<f64>(u64(bitcast<u32>(x))); }
fn unstowed(x: Real) -> f32 { return bitcast<f32>(u32(bitcast<u64>(x))); }

// Exact, as `factor` comes from `two_to`.
fn rescale(x: Real, factor: Real) -> Real { return x * factor; }

// The value to store: one that the host can read and write back exactly.
fn settle(x: Real, least: Real) -> Real { return select(x, real(0.0), abs(x) < least); }
