// Bounds a formula's stiffness and rounding error over the sites.

import energy;
import grid::walk;

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        locate(site);
        take_survey(fields_at(site));
    }
    offer_largest(thread);
    signal_ran(group, thread);
}
