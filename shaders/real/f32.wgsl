// `Real` as one f32, with the functions of f64.wgsl.

alias Real = f32;

fn real(x: f32) -> Real { return x; }
fn single(x: Real) -> f32 { return x; }

fn add(a: Real, b: Real) -> Real { return plus(a, b); }
fn add_single(a: Real, b: f32) -> Real { return plus(a, b); }
fn second_difference(ahead: Real, x: Real, behind: Real) -> Real { return plus(plus(ahead, -x), plus(behind, -x)); }
fn mul(a: Real, b: Real) -> Real { return times(a, b); }
fn mad(a: Real, b: Real, c: Real) -> Real { return rounded(fma(a, b, c)); }
fn div(a: Real, b: Real) -> Real { return rounded(a / b); }
fn less(a: Real, b: Real) -> bool { return a < b; }
fn magnitude(x: Real) -> Real { return abs(x); }
fn nearest_integer(x: Real) -> Real { return round(x); }
fn fraction(x: Real) -> Real { return plus(x, -round(x)); }
fn two_to(exponent: i32) -> Real { return two_to_f32(exponent); }
fn rescale(x: Real, factor: Real) -> Real { return times(x, factor); }
fn in_units(x: Real, factor: Real) -> Real { return times(x, factor); }
fn stowed(x: f32) -> Real { return x; }
fn unstowed(x: Real) -> f32 { return x; }
fn settle(x: Real, least: Real) -> Real { return select(x, 0.0, abs(x) < least); }
