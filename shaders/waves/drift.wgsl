// Brings u to the middle of the substep, or if it only CATCHES_UP, to the end of the last one.

import waves::arrays;

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        @unroll for (var wave = 0u; wave < WAVE_COMPONENTS; wave++) {
            let at = solve_place(wave, site);
            let pi = momenta[at];
            var u = modes[at];
            u = select(u, caught_up(u, pi, plan.waves.lag, plan.waves.least_stored_u), plan.waves.is_lagging != 0u);
            if !CATCHES_UP {
                u = mad(plan.waves.drift, in_units(pi, plan.waves.pi_factor), in_units(u, plan.waves.u_factor));
            }
            modes[at] = u;
        }
    }
}
