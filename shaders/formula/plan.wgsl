// What a formula makes of a plan. Nothing bounds its force beforehand, so the units leave room for
// kicks far above 1. A sweep reports one that is larger still, and the solve starts again.

// A kick may be 2^this in the unit of ψ. That unit lies as far below the lattice's largest kick, so
// that the slow roll of a smooth field keeps all its digits.
const KICK_HEADROOM = 64;

// It may move v by 2^this in the unit of φ.
const MOVE_HEADROOM = 32;

// In the plan's units. It keeps a residual over its threshold within the range of f32.
const LEAST_THRESHOLD_EXPONENT = -90;

// A field of zeros gets the least unit, which any kick outgrows.
fn unit_above(exponent: i32) -> i32 {
    return clamp(exponent, -960, 1000);
}

fn potential_bounds(substep: Substep, phi_unit: i32, reach: f32) -> Bounds {
    return Bounds(state.formula_stiffness, HOPED_STIFFNESS, 0.0, NO_EXPONENT);
}

fn plan_potential(substep: Substep) {
    // Hope can be tested only by rounds that shrink the residual every time.
    if (state.phase == BEGIN) & (state.bound_level == 0u) & (plan.linearises == 0u) {
        state.phase = SURVEY;
    }
    let hopes = (state.bound_level == 0u) & (state.phase != SURVEY);
    plan.surveyed = u32(!hopes);
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let least = two_to_f32(max(LEAST_THRESHOLD_EXPONENT, -1022 - plan.fields[field].phi_unit));
        plan.fields[field].threshold = max(plan.fields[field].threshold, least);
        plan.fields[field].noise = in_unit(Size(0.5, exponent_at(state.fields[field].noise_rank)), plan.fields[field].phi_unit);
        let for_phi = plan.fields[field].phi_unit + MOVE_HEADROOM - substep.drift.exponent;
        plan.fields[field].kick_room = min(for_phi, plan.fields[field].psi_unit + KICK_HEADROOM);
    }
}
