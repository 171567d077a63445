// One sweep: the stencil, the update and the convergence test.

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read> input: array<Real>;
// It holds the iterate before the input until it is overwritten.
@group(0) @binding(7) var<storage, read_write> output: array<Real>;

fn iterate_at(field: u32, site: u32) -> Real { return input[place(field, site)]; }

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let v = iterates_at(site);
        var next = relaxed(site, v, fields_at(site));
        for (var field = 0u; field < FIELDS; field++) { // unrolled
            if plan.momentum != 0.0 {
                next[field] = with_momentum(next[field], v[field], output[place(field, site)]);
            }
            output[place(field, site)] = next[field];
        }
    }
    offer_largest(false);
    signal_ran(group, thread);
}
