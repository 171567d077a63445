// A whole pointwise step, from one half of the buffers of φ and ψ to the other. When the box expands
// it also sums the energy of the state that it starts from.

import grid::partials;
import pointwise::site;

@group(0) @binding(4) var<storage, read_write> phi: array<Real>;
@group(0) @binding(5) var<storage, read_write> psi: array<Real>;
@group(0) @binding(6) var<storage, read_write> partials: array<Real>;

fn midpoint_at(field: u32, site: u32) -> Real { return drifted(field, phi_at(field, site), psi_at(field, site)); }

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    clear_sums();
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let old = fields_at(site);
        let next = stepped(site, old);
        if expands() {
            add_energy(site, old);
        }
        @unroll for (var field = 0u; field < FIELDS; field++) {
            let other = (FIELDS - plan.first_field + field) * part.field_stride + site;
            phi[other] = next.phi[field];
            psi[other] = next.psi[field];
        }
    }
    largest[0].x = select(INFINITE_BITS, largest[0].x, loops_still_run());
    offer_largest(thread);
    signal_ran(group, thread);
    if expands() {
        leave_partials(group, thread, ENERGY_SUMS);
    }
}
