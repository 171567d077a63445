// The last pass of a solve: from the converged midpoint to the new φ and ψ, in place.

@group(0) @binding(4) var<storage, read_write> phi: array<Real>;
@group(0) @binding(5) var<storage, read_write> psi: array<Real>;
@group(0) @binding(6) var<storage, read> solution: array<Real>;

fn iterate_at(field: u32, site: u32) -> Real { return solution[place(field, site)]; }

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let next = finished(site, iterates_at(site), fields_at(site));
        for (var field = 0u; field < FIELDS; field++) { // unrolled
            phi[place(field, site)] = next.phi[field];
            psi[place(field, site)] = next.psi[field];
        }
    }
    offer_largest(true);
    signal_ran(group, thread);
}
