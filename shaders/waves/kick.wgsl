// Kicks π, and finds the largest |u′| and |π′|. The host supplies `program(site)`: the `wave_kick` of
// `model/explicit/update.rs`, in which the tensor modes are the pairs after the fields.

import laplacian;
import position;
import waves::arrays;

fn midpoint_at(wave: u32, site: u32) -> Real { return modes[solve_place(wave, site)]; }

// The fields' first guess of their midpoints.
fn load_phi(field: u32, site: u32) -> Checked {
    return Checked(number(drifted(field, phi_at(field, site), psi_at(field, site)), plan.fields[field].phi_unit), false);
}

fn load_psi(pair: u32, site: u32) -> Checked {
    let pi = in_units(momenta[solve_place(pair - FIELDS, site)], plan.waves.pi_factor);
    return Checked(number(pi, plan.waves.pi_unit), false);
}

fn load_laplacian(pair: u32, site: u32) -> Checked {
    let wave = pair - FIELDS;
    let in_stencil_units = number(laplacian(wave, site, midpoint_at(wave, site)), plan.waves.u_unit);
    return Checked(op_mul(in_stencil_units, number(real(1.0), run.laplacian_bound.exponent)), false);
}

fn given(index: u32) -> Checked {
    if index == 0u {
        return Checked(number(plan.waves.weight.mantissa, plan.waves.weight.exponent), false);
    }
    return Checked(constant(run.wave_constants[index - 1u]), false);
}

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let kicked = program(site);
        @unroll for (var wave = 0u; wave < WAVE_COMPONENTS; wave++) {
            let at = solve_place(wave, site);
            let pi = settle(as_real(kicked[wave].value, plan.waves.pi_unit), plan.waves.least_pi);
            momenta[at] = pi;
            let u = caught_up(modes[at], pi, plan.waves.drift, plan.waves.least_u);
            largest[0] = max(largest[0], vec2(magnitude_bits(u), magnitude_bits(pi)));
        }
    }
    offer_largest(thread);
    signal_ran(group, thread);
}
