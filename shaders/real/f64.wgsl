// `Real` as the device's own f64.

enable wgpu_f64;

alias Real = f64;

fn real(x: f32) -> Real { return f64(x); }
fn rough(x: Real) -> f32 { return f32(x); }

// Compilers rearrange sums differently from kernel to kernel, which would change the last bits
// and undo the stencil's exact differences. They cannot see through this choice, which is never
// taken and costs no f64 operation.
fn pinned(x: Real) -> Real { return select(x, run.decoy.value, hidden_zero != 0u); }

fn add(a: Real, b: Real) -> Real { return pinned(a + b); }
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

fn two_to(exponent: i32) -> Real {
    let bounded = clamp(exponent, -1000, 1000);
    let root = f64(two_to_f32(bounded >> 3u));
    let square = root * root;
    let fourth = square * square;
    return fourth * fourth * f64(two_to_f32(bounded & 7));
}

// Exact, as `factor` comes from `two_to`.
fn rescale(x: Real, factor: Real) -> Real { return x * factor; }

// The value to store: one that the host can read and write back exactly.
fn settle(x: Real, least: Real) -> Real { return select(x, real(0.0), abs(x) < least); }
