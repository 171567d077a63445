// What the built-in terms tell the rounds of `implicit/correction.wgsl`.

import form;

// `base` is below 4 and `power` below 32.
fn raised(base: f32, power: u32) -> f32 {
    var result = 1.0;
    var square = base;
    @unroll for (var bit = 0u; bit < POWER_BITS; bit++) {
        result = select(result, times(result, square), (power & (1u << bit)) != 0u);
        square = times(square, square);
    }
    return result;
}

// The powers' share of j, if V″ were everywhere what it is at x.
fn slope_at(x: f32) -> f32 {
    var sum = 0.0;
    @unroll for (var term = 0u; term < TERMS; term++) {
        sum = plus(sum, times(plan.terms[term].slope, raised(abs(x), power_of(term) - 1u)));
    }
    return sum;
}

// j of all but the cosine, halfway through a `change` of w. A discrete gradient's ∂D/∂v is
// ∫ 2t V″(φ + 2t (v − φ)) dt from 0 to 1, which is taken by Gauss's rule of two points.
fn slope(phi: Real, w: Real, change: f32) -> f32 {
    let places = select(vec2(0.7101021, 1.6898979), vec2(1.0), uses_midpoint());
    let shift = times(plan.single_drift, plus(single(w), 0.5 * change));
    let early = slope_at(plus(single(phi), times(places.x, shift)));
    let late = slope_at(plus(single(phi), times(places.y, shift)));
    let powers = plus(times(0.3639172, early), times(0.6360828, late));
    // In a long step a short wave's residual is far larger than its correction. j would then be taken
    // where the field never goes, and a negative one could bring 1 + j to 0.
    let is_near = (abs(times(plan.single_drift, change)) <= plan.fields[0].size) & (abs(powers) <= 2.0 * plan.steepest);
    return select(0.0, plus(plan.mass_slope, select(0.0, powers, is_near)), plan.linearises != 0u);
}
