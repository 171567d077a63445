// `Real` as the device's own f64.
//
// Every product that feeds a sum is written as `mad`. That leaves a compiler nothing to fuse in
// one kernel and not in another, so all kernels round alike.

enable wgpu_f64;

alias Real = f64;

fn real(x: f32) -> Real { return f64(x); }
fn rough(x: Real) -> f32 { return f32(x); }

fn add(a: Real, b: Real) -> Real { return a + b; }
fn mul(a: Real, b: Real) -> Real { return a * b; }
fn mad(a: Real, b: Real, c: Real) -> Real { return fma(a, b, c); }
fn div(a: Real, b: Real) -> Real { return a / b; }
fn less(a: Real, b: Real) -> bool { return a < b; }
fn magnitude(x: Real) -> Real { return abs(x); }

// x less the nearest integer.
fn fraction(x: Real) -> Real { return x - round(x); }

// Hides from a compiler what x is, so that it cannot rearrange the sums that x enters.
fn opaque(x: Real) -> Real { return x * run.one.value; }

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
