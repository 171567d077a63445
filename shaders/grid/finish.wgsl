// The last pass of a solve: from the converged midpoint to the new φ and ψ, in place.

@group(0) @binding(4) var<storage, read_write> phi: array<Real>;
@group(0) @binding(5) var<storage, read_write> psi: array<Real>;
@group(0) @binding(6) var<storage, read> solution: array<Real>;

fn iterate_at(site: u32) -> Real { return solution[site]; }

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let sites = walk(group, thread);
    var largest = vec2(0u);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let next = finished(site, solution[site], in_plan_units(phi[site], psi[site]));
        phi[site] = next.phi;
        psi[site] = next.psi;
        largest = max(largest, extent_bits(next));
    }
    offer_maximum(0u, largest.x);
    offer_maximum(1u, largest.y);
    signal_ran(group, thread);
}
