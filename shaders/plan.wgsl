// Chooses a substep's units and expresses its coefficients in them.
//
// Each field's units are powers of two, so changing them is exact, and they follow from its largest
// |φ| and |ψ|. No precision then runs out of range, and no result depends on how the fields
// happened to be stored. The potential supplies `unit_above`, `potential_bounds` and `plan_potential`.

import convergence;
@if(FORMULA) import formula::plan;
@if(!FORMULA) import terms::plan;
@if(DRIVEN) import friedmann::expansion;
@if(HAS_WAVES) import waves::plan;

// Beyond this stiffness of the lattice, f32 is too coarse for many sweeps in a row.
const STIFFEST_LINEARISED = 256.0;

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
    let phi_size = size(stored.phi_norm, stored.phi_unit);
    let psi_size = size(stored.psi_norm, stored.psi_unit);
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
    let margin = select(1.0, 1.0 / SURVEYED_MARGIN, FORMULA & (state.bound_level != 0u));
    let tolerance = times(run.tolerance * margin, plus(plus(1.0, lattice), potential.trusted));
    plan.stiffness = plus(lattice, potential.stiff);
    plan.lattice = lattice;
    plan.steepest = plus(potential.stiff, potential.soft);

    plan.fields[field].phi_unit = phi_unit;
    plan.fields[field].psi_unit = psi_unit;
    plan.fields[field].norm = phi;
    plan.fields[field].size = plus(phi, drifted);
    plan.fields[field].drifted = drifted;
    plan.fields[field].threshold = times(min(tolerance, run.widest_tolerance), plus(phi, drifted));
    plan.fields[field].phi_factor = two_to(stored.phi_unit - phi_unit);
    plan.fields[field].psi_factor = two_to(stored.psi_unit - psi_unit);
    plan.fields[field].least_phi = least_value(phi_unit);
    plan.fields[field].least_psi = least_value(psi_unit);
    plan.fields[field].drift = scaled(substep.drift, psi_unit - phi_unit);
    plan.fields[field].gradient = scaled(substep.gradient, run.laplacian_bound.exponent + phi_unit - psi_unit);
}

fn make_plan(row: Substep) {
    var substep = row;
    @if(DRIVEN) substep = driven_substep();
    @unroll for (var field = 0u; field < FIELDS; field++) {
        plan_field(field, substep);
    }
    let weights = size_of_product(substep.drift, substep.gradient);
    plan.drift = substep.drift;
    plan.potential = substep.potential;
    @if(CHANGING) plan.is_damped = substep.is_damped;
    @if(CHANGING) plan.coefficients = substep.coefficients;
    plan.linearises = u32((plan.steepest <= HOPED_STIFFNESS) & (plan.lattice <= STIFFEST_LINEARISED) & (state.bound_level == 0u));
    plan.coupling = select(0.0, in_unit(weights, -run.laplacian_bound.exponent), plan.lattice > 0.0);
    plan.amending_gain = rounded(1.0 / plus(1.0, 0.5 * plan.lattice));
    @if(POINTWISE) plan.first_field = state.current * FIELDS;
    @if(HAS_WAVES) plan_waves(substep);
    plan_potential(substep);
}
