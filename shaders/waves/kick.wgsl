// Kicks π, and finds the largest |u′| and |π′|. The host supplies `program(site)`, with the sources 2S/M².

import formula::checked;
import laplacian;
import waves::arrays;

fn midpoint_at(wave: u32, site: u32) -> Real { return modes[solve_place(wave, site)]; }

// The source is that of the fields' first guess of their midpoints.
fn load_phi(field: u32, site: u32) -> Checked {
    return Checked(number(drifted(field, phi_at(field, site), psi_at(field, site)), plan.fields[field].phi_unit), false);
}

fn given(index: u32) -> Checked { return Checked(constant(run.wave_constants[index]), false); }

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let sources = program(site);
        @unroll for (var wave = 0u; wave < WAVE_COMPONENTS; wave++) {
            let at = solve_place(wave, site);
            let halfway = modes[at];
            let source = op_mul(number(plan.waves.weight.mantissa, plan.waves.weight.exponent + 1), sources[wave].value);
            let kick = mad(plan.waves.gradient, laplacian(wave, site, halfway), as_real(source, plan.waves.pi_unit));
            let pi = settle(add(in_units(momenta[at], plan.waves.pi_factor), kick), plan.waves.least_pi);
            momenta[at] = pi;
            let u = caught_up(halfway, pi, plan.waves.drift, plan.waves.least_u);
            largest[0] = max(largest[0], vec2(magnitude_bits(u), magnitude_bits(pi)));
        }
    }
    offer_largest(thread);
    signal_ran(group, thread);
}
