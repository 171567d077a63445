// Leaves a workgroup's share of the sums for `gather.wgsl`. The kernel binds `partials`.

import grid::walk;
import reduce;

var<workgroup> scratch: array<Real, SCRATCH>;
var<private> partial: u32;

fn deliver(index: u32, total: Real) { partials[index * part.partials + partial] = total; }

fn leave_partials(group: vec3<u32>, thread: u32, count: u32) {
    partial = part.first_partial + group_index(group);
    reduce(thread, count);
}
