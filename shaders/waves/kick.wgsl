// Kicks π, and finds the largest |u′| and |π′|.

import laplacian;
import waves::arrays;

fn midpoint_at(wave: u32, site: u32) -> Real { return modes[solve_place(wave, site)]; }

fn field_midpoint(field: u32, site: u32) -> Real { return drifted(field, phi_at(field, site), psi_at(field, site)); }

// 2 w(1) · 2S/M², in the order xx − zz, yy − zz, xy, xz, yz.
fn sources_at(site: u32) -> array<Real, WAVE_COMPONENTS> {
    var sum: array<Real, WAVE_COMPONENTS>;
    var along_z = real(0.0);
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let here = field_midpoint(field, site);
        var slope: array<Real, 3>;
        var weighted: array<Real, 3>;
        @unroll for (var axis = 0u; axis < AXES; axis++) {
            slope[axis] = mul(sub(field_midpoint(field, neighbour(site, axis, 1)), here), run.slope_weights[axis].value);
            weighted[axis] = mul(slope[axis], plan.fields[field].wave_source);
        }
        sum[0] = mad(weighted[0], slope[0], sum[0]);
        sum[1] = mad(weighted[1], slope[1], sum[1]);
        sum[2] = mad(weighted[0], slope[1], sum[2]);
        sum[3] = mad(weighted[0], slope[2], sum[3]);
        sum[4] = mad(weighted[1], slope[2], sum[4]);
        along_z = mad(weighted[2], slope[2], along_z);
    }
    sum[0] = sub(sum[0], along_z);
    sum[1] = sub(sum[1], along_z);
    return sum;
}

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let sources = sources_at(site);
        @unroll for (var wave = 0u; wave < WAVE_COMPONENTS; wave++) {
            let at = solve_place(wave, site);
            let halfway = modes[at];
            let kick = mad(plan.waves.gradient, laplacian(wave, site, halfway), sources[wave]);
            let pi = settle(add(in_units(momenta[at], plan.waves.pi_factor), kick), plan.waves.least_pi);
            momenta[at] = pi;
            let u = caught_up(halfway, pi, plan.waves.drift, plan.waves.least_u);
            largest[0] = max(largest[0], vec2(magnitude_bits(u), magnitude_bits(pi)));
        }
    }
    offer_largest(thread);
    signal_ran(group, thread);
}
