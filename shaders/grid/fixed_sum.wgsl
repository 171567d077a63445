// Each workgroup's share of the sums that steer the expansion.

import energy;
import grid::walk;

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read_write> partials: array<array<FixedPointSum, FIXED_SUMS>>;

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        add_fixed_energy(site, fields_at(site));
    }
    signal_ran(group, thread);
    pool_fixed_sums(thread);
    if thread < FIXED_SUMS {
        partials[part.first_partial + group_index(group)][thread] = pooled(thread);
    }
}
