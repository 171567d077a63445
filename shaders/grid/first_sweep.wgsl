// The first sweep. It forms the first guess as it reads φ and ψ, and when the box expands it
// also sums the energy of the state that it starts from.

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read_write> output: array<Real>;
@group(0) @binding(7) var<storage, read_write> guess: array<Real>;
@group(0) @binding(8) var<storage, read_write> partials: array<Real>;

fn iterate_at(field: u32, site: u32) -> Real { return guessed(field, phi_at(field, site), psi_at(field, site)); }

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    clear_sums();
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let old = fields_at(site);
        let v = first_guess(old);
        let next = relaxed(site, v, old);
        if expands() {
            add_energy(site, old);
        }
        for (var field = 0u; field < FIELDS; field++) { // unrolled
            output[place(field, site)] = next[field];
            if plan.stiffness > MILD_STIFFNESS {
                // The second sweep's momentum needs it.
                guess[place(field, site)] = v[field];
            }
        }
    }
    offer_largest(false);
    signal_ran(group, thread);
    if expands() {
        leave_partials(group, thread, ENERGY_SUMS);
    }
}
