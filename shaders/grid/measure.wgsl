// Each workgroup's share of the sums that a row of the series needs.

import energy;
import grid::partials;

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read_write> partials: array<Real>;

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    clear_sums();
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let fields = fields_at(site);
        add_energy(site, fields);
        add_diagnostics(site, fields);
    }
    signal_ran(group, thread);
    leave_partials(group, thread, SUMS);
}
