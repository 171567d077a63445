// The stencil and nothing else: the yardstick that `bench` holds a whole step against.

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read> input: array<Real>;
@group(0) @binding(7) var<storage, read_write> output: array<Real>;

fn iterate_at(field: u32, site: u32) -> Real { return input[place(field, site)]; }

fn work(group: vec3<u32>, thread: u32) {
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let next = image(site, iterates_at(site), fields_at(site));
        for (var field = 0u; field < FIELDS; field++) { // unrolled
            output[place(field, site)] = next[field];
        }
    }
}
