// The first sweep. It forms the first guess as it reads φ and ψ, and when the box expands it
// also sums the energy of the state that it starts from.

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read_write> output: array<Real>;
@group(0) @binding(7) var<storage, read_write> guess: array<Real>;
@group(0) @binding(8) var<storage, read_write> partials: array<Real>;

var<workgroup> scratch: array<Real, SCRATCH>;
var<private> partial: u32;

fn phi_at(site: u32) -> Real { return rescale(phi[site], plan.phi_factor); }
fn iterate_at(site: u32) -> Real { return first_guess(in_plan_units(phi[site], psi[site])); }
fn deliver(index: u32, total: Real) { partials[index * part.partials + partial] = total; }

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let sites = walk(group, thread);
    var largest = 0u;
    clear_sums();
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let old = in_plan_units(phi[site], psi[site]);
        let v = first_guess(old);
        let residual = residual_at(site, v, old);
        if expands() {
            add_energy(site, old);
        }
        output[site] = relaxed(v, residual);
        if plan.stiffness > MILD_STIFFNESS {
            // The second sweep's momentum needs it.
            guess[site] = v;
        }
        largest = max(largest, magnitude_bits(residual));
    }
    offer_maximum(0u, largest);
    signal_ran(group, thread);
    if expands() {
        partial = part.first_partial + group_index(group);
        reduce(thread, ENERGY_SUMS);
    }
}
