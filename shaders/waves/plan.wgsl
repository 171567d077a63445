// Chooses the units of the gravitational waves for a substep, as `plan.wgsl` does for the fields.

// The source is bounded by the fields' sizes, and their slopes may be smaller by all their digits.
// So π may exceed its unit by 2^this.
const SOURCE_HEADROOM = 100;

// A bound on the exponent of a field's share of the kick.
fn source_exponent(field: u32, substep: Substep) -> i32 {
    return substep.gradient.exponent + run.wave_source_exponent + 1 + 2 * plan.fields[field].phi_unit;
}

fn plan_waves(substep: Substep) {
    let stored = state.waves;
    let pi_exponent = size(stored.pi_norm, stored.pi_unit).exponent;
    let halfway = max(size(stored.u_norm, stored.u_unit).exponent, pi_exponent + substep.drift.exponent);
    let stencil_exponent = run.laplacian_bound.exponent + 1;
    var pi_unit = max(pi_exponent, halfway + substep.gradient.exponent + stencil_exponent);
    @unroll for (var field = 0u; field < FIELDS; field++) {
        pi_unit = max(pi_unit, source_exponent(field, substep) - SOURCE_HEADROOM);
    }
    pi_unit = clamp(pi_unit, -960, 1000);
    let u_unit = clamp(max(halfway, pi_unit + substep.drift.exponent), -960, 1000);

    plan.waves.weight = substep.gradient;
    plan.waves.u_unit = u_unit;
    plan.waves.pi_unit = pi_unit;
    plan.waves.is_lagging = stored.is_lagging;
    plan.waves.lag = stored.lag;
    plan.waves.least_stored_u = least_value(stored.u_unit);
    plan.waves.u_factor = two_to(stored.u_unit - u_unit);
    plan.waves.pi_factor = two_to(stored.pi_unit - pi_unit);
    plan.waves.least_u = least_value(u_unit);
    plan.waves.least_pi = least_value(pi_unit);
    plan.waves.drift = scaled(substep.drift, pi_unit - u_unit);
}

// Takes the largest |u′| and |π′| of the kick.
fn end_waves(found: vec2<u32>) {
    let norm = bitcast<vec2<f32>>(found);
    state.waves = WaveState(plan.waves.drift, norm.x, norm.y, plan.waves.u_unit, plan.waves.pi_unit, 1u);
    state.passes += WAVE_PASSES;
    state.phase = select(BEGIN, FAILED, max(found.x, found.y) >= INFINITE_BITS);
}
