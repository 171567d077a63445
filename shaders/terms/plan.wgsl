// What the built-in terms make of a plan. They bound their own force from the largest |φ|.

import terms::slope;

const KICK_HEADROOM = 0;

fn unit_above(exponent: i32) -> i32 {
    return select(exponent, 0, exponent < NO_EXPONENT / 2);
}

fn scaled_product(a: Wide, b: Wide, exponent: i32) -> Real {
    return rescale(mul(a.mantissa, b.mantissa), two_to(a.exponent + b.exponent + exponent));
}

fn with_term(bounds: Bounds, kick: Size, drift: Wide) -> Bounds {
    let bound = in_unit(size_times(kick, drift), 0);
    return Bounds(
        plus(bounds.stiff, max(bound, 0.0)),
        plus(bounds.soft, max(-bound, 0.0)),
        bounds.trusted,
        max(bounds.kick_exponent, kick.exponent),
    );
}

// For |φ| up to `reach`, in units of 2^`phi_unit`.
fn potential_bounds(substep: Substep, phi_unit: i32, reach: f32) -> Bounds {
    let mass_kick = size_of_product(substep.potential, run.mass_squared);
    var bounds = with_term(Bounds(0.0, 0.0, 0.0, NO_EXPONENT), mass_kick, substep.drift);
    let mass = bounds.stiff;
    plan.mass_slope = plus(bounds.stiff, -bounds.soft);
    plan.cosine_slope = 0.0;
    @if(COSINE) {
        let swing = size_of_product(substep.potential, run.cosine_curvature);
        bounds = with_term(bounds, swing, substep.drift);
        bounds = with_term(bounds, Size(-swing.mantissa, swing.exponent), substep.drift);
        plan.cosine_slope = abs(in_unit(size_times(swing, substep.drift), 0));
    }
    @unroll for (var term = 0u; term < TERMS; term++) {
        let power = power_of(term) - 1u;
        let unit_kick = size_times(size_times(Size(1.0, phi_unit * i32(power)), run.terms[term].curvature), substep.potential);
        let kick = size(times(unit_kick.mantissa, raised(reach, power)), unit_kick.exponent);
        bounds = with_term(bounds, kick, substep.drift);
        plan.terms[term].slope = in_unit(size_times(unit_kick, substep.drift), 0);
        plan.terms[term].steepest = abs(in_unit(size_times(kick, substep.drift), 0));
    }
    bounds.trusted = min(bounds.stiff, plus(TRUSTED_POTENTIAL_STIFFNESS, mass));
    return bounds;
}

fn plan_potential(substep: Substep) {
    let phi_unit = plan.fields[0].phi_unit;
    let psi_unit = plan.fields[0].psi_unit;
    plan.single_drift = in_unit(Size(substep.drift.single_mantissa, substep.drift.exponent), phi_unit - psi_unit);
    plan.mass = scaled_product(substep.potential, run.mass_squared, phi_unit - psi_unit);
    @if(COSINE) {
        plan.cosine = scaled_product(substep.potential, run.cosine_curvature, phi_unit - psi_unit);
        plan.half_turns = scaled(run.half_turns, phi_unit);
    }
    @unroll for (var term = 0u; term < TERMS; term++) {
        let exponent = phi_unit * i32(power_of(term)) - psi_unit;
        plan.terms[term].force = scaled_product(substep.potential, run.terms[term].force, exponent);
    }
}
