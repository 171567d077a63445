// What one site adds to the sums. The kernel supplies `phi_at(field, site)` and `psi_at`, and the
// potential `add_potential_energy(φ)`.

import form;
import lattice;
@if(POSITIONAL) import position;
@if(RADIAL) import position;
import scheme;
import sums;
@if(FORMULA) import formula::force;
@if(!FORMULA) import terms::force;
@if(DRIVEN) import friedmann::fixed_sum;

// Tells the potential where it is.
fn locate(site: u32) {
    @if(POSITIONAL) {
        @unroll for (var axis = 0u; axis < AXES; axis++) {
            fractions[axis] = load_fraction(axis, site).value;
        }
    }
}

fn phi_beside(field: u32, site: u32, axis: u32, distance: i32) -> Real {
    return mirrored(phi_at(field, neighbour(site, axis, distance)), site, axis, distance);
}

fn rise(field: u32, site: u32, axis: u32, distance: i32, phi: Real) -> Real {
    return sub(phi_beside(field, site, axis, distance), phi);
}

fn add_weighted_square(index: u32, weight: Real, x: Real) {
    sums[index] = mad(weighted(weight), mul(x, x), sums[index]);
}

fn add_link(field: u32, site: u32, axis: u32, distance: i32, weight: Real, phi: Real, psi: Real) {
    add_weighted_square(GRADIENT + field, weight, rise(field, site, axis, distance, phi));
    @if(POINTWISE) {
        let there = mirrored(psi_at(field, neighbour(site, axis, distance)), site, axis, distance);
        add_weighted_square(MOMENTUM_GRADIENT + field, weight, sub(there, psi));
    }
}

// A site has its links ahead. Half of a link through a wall lies in the mirror, and the site has those behind it too.
fn add_gradients(field: u32, site: u32, phi: Real, psi: Real) {
    @unroll for (var axis = 0u; axis < AXES; axis++) {
        @unroll for (var j = 0u; j < RADIUS; j++) {
            if reaches(j + 1u) {
                var weight = run.weights[4u * axis + j].value;
                @if(RADIAL) weight = mul(weight, as_real(shell_at(site).outer, 0));
                @if(HAS_WALLS) {
                    if is_beyond_a_wall(site, axis, -i32(j + 1u)) {
                        add_link(field, site, axis, -i32(j + 1u), weight * 0.5, phi, psi);
                    }
                    weight = select(weight, weight * 0.5, is_beyond_a_wall(site, axis, i32(j + 1u)));
                }
                add_link(field, site, axis, i32(j + 1u), weight, phi, psi);
            }
        }
        let central = rise(field, site, axis, 1, phi_beside(field, site, axis, -1));
        add_weighted_square(CENTRAL_GRADIENT + field, run.central_weights[axis].value, central);
    }
}

fn add_energy(site: u32, fields: Site) {
    locate(site);
    @if(RADIAL) site_weight = as_real(shell_at(site).weight, 0);
    @unroll for (var field = 0u; field < FIELDS; field++) {
        add_square(KINETIC + field, fields.psi[field]);
        add_gradients(field, site, fields.phi[field], fields.psi[field]);
        add_square(SQUARE + field, fields.phi[field]);
    }
    add_potential_energy(fields.phi);
}

// It follows `add_energy`.
fn add_diagnostics(site: u32, fields: Site) {
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let phi = fields.phi[field];
        @unroll for (var axis = 0u; axis < AXES; axis++) {
            let near = add(rise(field, site, axis, 1, phi), rise(field, site, axis, -1, phi));
            let far = add(rise(field, site, axis, 2, phi), rise(field, site, axis, -2, phi));
            add_square(RIPPLE + field, sub(far, near * 4.0));
        }
        sums[TOTAL + field] = add(sums[TOTAL + field], weighted(phi));
        let shortfall = add_single(-magnitude(phi), plan.fields[field].norm);
        sums[SHORTFALL + field] = add(sums[SHORTFALL + field], weighted(shortfall));
        add_square(SQUARED_SHORTFALL + field, shortfall);
        sums[MAXIMUM + field] = larger(sums[MAXIMUM + field], phi);
        sums[NEGATED_MINIMUM + field] = larger(sums[NEGATED_MINIMUM + field], -phi);
    }
}

// The potential supplies `add_fixed_potential()`.
fn add_fixed_energy(site: u32, fields: Site) {
    @if(DRIVEN) {
        clear_sums();
        add_energy(site, fields);
        @unroll for (var field = 0u; field < FIELDS; field++) {
            let gradient_unit = 2 * plan.fields[field].phi_unit + run.laplacian_bound.exponent - 1;
            add_to_fixed_sum(KINETIC_FIXED_SUM, sums[KINETIC + field], 2 * plan.fields[field].psi_unit - 1);
            add_to_fixed_sum(GRADIENT_FIXED_SUM, sums[GRADIENT + field], gradient_unit);
            add_to_fixed_sum(CENTRAL_GRADIENT_FIXED_SUM, sums[CENTRAL_GRADIENT + field], gradient_unit);
            @if(POINTWISE) {
                let unit = 2 * plan.fields[field].psi_unit + run.laplacian_bound.exponent - 1;
                add_to_fixed_sum(MOMENTUM_GRADIENT_FIXED_SUM, sums[MOMENTUM_GRADIENT + field], unit);
            }
        }
        add_fixed_potential();
    }
}
