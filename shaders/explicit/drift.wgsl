// The drift as a pass of its own, where the memory holds only one copy of the state. It is for f64 alone.

import explicit::state;

fn work(group: vec3<u32>, thread: u32) {
    row = progress.next[part.turn];
    load_row();
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        @unroll for (var pair = 0u; pair < STEPPED_PAIRS; pair++) {
            let new_phi = drifted_phi(pair, site);
            if has_a_matrix(pair) {
                psi[place(new_copy, pair, site)] = by_matrix(pair, site, 1u);
            }
            phi[place(new_copy, pair, site)] = new_phi;
        }
    }
}
