// One sweep: the stencil, the update and the convergence test.

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read> input: array<Real>;
// It holds the iterate before the input until it is overwritten.
@group(0) @binding(7) var<storage, read_write> output: array<Real>;

fn iterate_at(site: u32) -> Real { return input[site]; }

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let sites = walk(group, thread);
    var largest = 0u;
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let v = input[site];
        let residual = residual_at(site, v, in_plan_units(phi[site], psi[site]));
        var next = relaxed(v, residual);
        if plan.momentum != 0.0 {
            next = with_momentum(next, v, output[site]);
        }
        output[site] = next;
        largest = max(largest, magnitude_bits(residual));
    }
    offer_maximum(0u, largest);
    signal_ran(group, thread);
}
