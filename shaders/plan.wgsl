// Chooses a substep's units and expresses its coefficients in them.
//
// The units are powers of two, so changing them is exact, and they follow from the largest |φ|
// and |ψ| alone. No precision then runs out of range, and no result depends on how the fields
// happened to be stored.

// A rough number of any size: mantissa · 2^exponent.
struct Size {
    mantissa: f32,
    exponent: i32,
}

// Bounds beyond 2^this are as good as infinite, yet products of two stay finite.
const LARGEST_BOUND = 60;

fn size(x: f32, exponent: i32) -> Size {
    let own = exponent_of(x);
    return Size(times(x, two_to_f32(-own)), own + exponent);
}

fn size_times(a: Size, b: Wide) -> Size {
    return size(times(a.mantissa, b.rough_mantissa), a.exponent + b.exponent);
}

fn size_of_product(a: Wide, b: Wide) -> Size {
    return size_times(Size(a.rough_mantissa, a.exponent), b);
}

fn in_unit(x: Size, unit: i32) -> f32 {
    return times(x.mantissa, two_to_f32(min(x.exponent - unit, LARGEST_BOUND)));
}

fn unit_above(exponent: i32) -> i32 {
    return select(exponent, 0, exponent < NO_EXPONENT / 2);
}

fn scaled(x: Wide, exponent: i32) -> Real {
    return rescale(x.mantissa, two_to(x.exponent + exponent));
}

fn scaled_product(a: Wide, b: Wide, exponent: i32) -> Real {
    return rescale(mul(a.mantissa, b.mantissa), two_to(a.exponent + b.exponent + exponent));
}

// Bounds on what the potential adds to −∂v/∂v, and the exponent of its largest kick for v = 1.
struct Curvature {
    stiff: f32,
    soft: f32,
    kick_exponent: i32,
}

fn with_term(bounds: Curvature, kick: Size, drift: Wide) -> Curvature {
    let bound = in_unit(size_times(kick, drift), 0);
    return Curvature(
        plus(bounds.stiff, max(bound, 0.0)),
        plus(bounds.soft, max(-bound, 0.0)),
        max(bounds.kick_exponent, kick.exponent),
    );
}

// `base` is below 4 and `power` below 32.
fn raised(base: f32, power: u32) -> f32 {
    var result = 1.0;
    var square = base;
    for (var bit = 0u; bit < POWER_BITS; bit++) { // unrolled
        result = select(result, times(result, square), (power & (1u << bit)) != 0u);
        square = times(square, square);
    }
    return result;
}

// For |φ| up to `reach`, in the plan's unit.
fn curvature(substep: Substep, reach: f32) -> Curvature {
    var bounds = Curvature(0.0, 0.0, NO_EXPONENT);
    bounds = with_term(bounds, size_of_product(substep.potential, run.mass_squared), substep.drift);
    for (var term = 0u; term < COSINES; term++) { // unrolled
        let swing = size_of_product(substep.potential, run.cosine_curvature);
        bounds = with_term(bounds, swing, substep.drift);
        bounds = with_term(bounds, Size(-swing.mantissa, swing.exponent), substep.drift);
    }
    for (var term = 0u; term < TERMS; term++) { // unrolled
        let power = power_of(term) - 1u;
        let field = Size(raised(reach, power), plan.phi_unit * i32(power));
        let kick = size_times(size_times(field, run.terms[term].curvature), substep.potential);
        bounds = with_term(bounds, kick, substep.drift);
    }
    return bounds;
}

// The same bounds and threshold as `Solve::new` on the host.
fn plan_units_and_bounds(substep: Substep) {
    let phi_size = size(state.phi_extent, state.phi_unit);
    let psi_size = size(state.psi_extent, state.psi_unit);
    let drifted_size = size_times(psi_size, substep.drift);
    plan.phi_unit = unit_above(max(phi_size.exponent, drifted_size.exponent));
    let phi = in_unit(phi_size, plan.phi_unit);
    let drifted = abs(in_unit(drifted_size, plan.phi_unit));

    let potential = curvature(substep, plus(phi, 2.0 * drifted));
    let lattice_kick = size_of_product(substep.gradient, run.laplacian_bound);
    let kick_exponent = max(potential.kick_exponent, lattice_kick.exponent);
    plan.psi_unit = unit_above(max(psi_size.exponent, kick_exponent + plan.phi_unit));

    let lattice = in_unit(size_times(lattice_kick, substep.drift), 0);
    let mass_kick = size_of_product(substep.potential, run.mass_squared);
    let mass = max(in_unit(size_times(mass_kick, substep.drift), 0), 0.0);
    let trusted = min(potential.stiff, plus(TRUSTED_POTENTIAL_STIFFNESS, mass));
    let tolerance = times(run.tolerance, plus(plus(1.0, lattice), trusted));
    plan.stiffness = plus(lattice, potential.stiff);
    plan.slack = plus(potential.soft, times(run.stencil_slack, lattice));
    plan.threshold = times(min(tolerance, run.widest_tolerance), plus(phi, drifted));
}

// Tiny values would lose bits in `Real`, or in the host's f64.
fn least_value(unit: i32) -> Real {
    return two_to(max(LEAST_EXPONENT, -1022 - unit));
}

fn make_plan(substep: Substep) {
    plan_units_and_bounds(substep);
    let phi_to_psi = plan.phi_unit - plan.psi_unit;
    plan.phi_factor = two_to(state.phi_unit - plan.phi_unit);
    plan.psi_factor = two_to(state.psi_unit - plan.psi_unit);
    plan.least_phi = least_value(plan.phi_unit);
    plan.least_psi = least_value(plan.psi_unit);

    plan.drift = scaled(substep.drift, -phi_to_psi);
    plan.gradient = scaled(substep.gradient, run.laplacian_bound.exponent + phi_to_psi);
    plan.mass = scaled_product(substep.potential, run.mass_squared, phi_to_psi);
    for (var term = 0u; term < COSINES; term++) { // unrolled
        plan.cosine = scaled_product(substep.potential, run.cosine_curvature, phi_to_psi);
        plan.half_turns = scaled(run.half_turns, plan.phi_unit);
    }
    for (var term = 0u; term < TERMS; term++) { // unrolled
        let exponent = plan.phi_unit * i32(power_of(term)) - plan.psi_unit;
        plan.terms[term].value = scaled_product(substep.potential, run.terms[term].force, exponent);
    }
}
