// Chooses a substep's units and expresses its coefficients in them.
//
// Each field's units are powers of two, so changing them is exact, and they follow from its largest
// |φ| and |ψ|. No precision then runs out of range, and no result depends on how the fields
// happened to be stored. The potential supplies `unit_above`, `potential_bounds` and `plan_potential`.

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

fn scaled(x: Wide, exponent: i32) -> Real {
    return rescale(x.mantissa, two_to(x.exponent + exponent));
}

// Bounds on what the potential adds to −∂v/∂v, the part of that which may widen the tolerance, and
// the exponent of its largest kick for v = 1.
struct Bounds {
    stiff: f32,
    soft: f32,
    trusted: f32,
    kick_exponent: i32,
}

// Tiny values would lose bits in `Real`, or in the host's f64.
fn least_value(unit: i32) -> Real {
    return two_to(max(LEAST_EXPONENT, -1022 - unit));
}

// The same bounds and threshold as `Solve::new` on the host.
fn plan_field(field: u32, substep: Substep) {
    let stored = state.fields[field];
    let phi_size = size(stored.phi_extent, stored.phi_unit);
    let psi_size = size(stored.psi_extent, stored.psi_unit);
    let drifted_size = size_times(psi_size, substep.drift);
    let found_kick = select(NO_EXPONENT, exponent_at(stored.kick_rank), FORMULA);
    let phi_unit = unit_above(max(max(phi_size.exponent, drifted_size.exponent), found_kick + substep.drift.exponent));
    let phi = in_unit(phi_size, phi_unit);
    let drifted = abs(in_unit(drifted_size, phi_unit));

    let potential = potential_bounds(substep, phi_unit, plus(phi, 2.0 * drifted));
    let lattice_kick = size_of_product(substep.gradient, run.laplacian_bound);
    let bounded_kick = max(potential.kick_exponent, lattice_kick.exponent) + phi_unit;
    let psi_unit = unit_above(max(max(psi_size.exponent, found_kick), bounded_kick - KICK_HEADROOM));

    let lattice = select(in_unit(size_times(lattice_kick, substep.drift), 0), 0.0, POINTWISE);
    let margin = select(1.0, 1.0 / SURVEYED_MARGIN, FORMULA & (state.doubts != 0u));
    let tolerance = times(run.tolerance * margin, plus(plus(1.0, lattice), potential.trusted));
    plan.stiffness = plus(lattice, potential.stiff);
    plan.slack = plus(potential.soft, times(run.stencil_slack, lattice));

    plan.fields[field].phi_unit = phi_unit;
    plan.fields[field].psi_unit = psi_unit;
    plan.fields[field].size = plus(phi, drifted);
    plan.fields[field].threshold = times(min(tolerance, run.widest_tolerance), plus(phi, drifted));
    plan.fields[field].phi_factor = two_to(stored.phi_unit - phi_unit);
    plan.fields[field].psi_factor = two_to(stored.psi_unit - psi_unit);
    plan.fields[field].least_phi = least_value(phi_unit);
    plan.fields[field].least_psi = least_value(psi_unit);
    plan.fields[field].drift = scaled(substep.drift, psi_unit - phi_unit);
    plan.fields[field].stored_drift = select(scaled(substep.drift, stored.psi_unit - phi_unit), real(0.0), stored.psi_extent == 0.0); // only if POINTWISE
    plan.fields[field].gradient = scaled(substep.gradient, run.laplacian_bound.exponent + phi_unit - psi_unit);
}

fn make_plan(row: Substep) {
    var substep = row;
    substep = driven_substep(); // only if DRIVEN
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        plan_field(field, substep);
    }
    plan.first_field = state.solution * FIELDS; // only if POINTWISE
    plan_potential(substep);
}
