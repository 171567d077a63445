// Where a site is in the box. The kernel supplies `layer_offset()`, which makes a layer of its buffer one
// of the lattice.

import formula::checked;

fn counted(count: u32) -> Number {
    return op_add(whole(f32(count & 0xffff0000u)), whole(f32(count & 0xffffu)));
}

// The share of the box that lies before a site, along one axis.
fn load_fraction(axis: u32, site: u32) -> Checked {
    let is_slowest = axis + 1u == AXES;
    let passed = site / STRIDES[axis];
    let index = select(passed % COUNTS[axis], passed + layer_offset(), is_slowest);
    return Checked(divided(counted(index), counted(select(COUNTS[axis], LAYERS, is_slowest))), false);
}
