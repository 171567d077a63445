// Where a site is in the box, and what a declared program loads of that.

import formula::checked;
import lattice;
@if(RADIAL) import radial;

fn counted(count: u32) -> Number {
    return op_add(whole(f32(count & 0xffff0000u)), whole(f32(count & 0xffffu)));
}

// The share of the box that lies before a site, along one axis.
fn load_fraction(axis: u32, site: u32) -> Checked {
    var cells = counted(index_along(site, axis));
    if WALLS[axis] != 0u {
        cells = op_add(cells, whole(0.5));
    }
    return Checked(divided(cells, counted(count_along(axis))), false);
}

// As `mirrored`.
fn mirrored_load(x: Checked, site: u32, axis: u32, distance: i32) -> Checked {
    @if(HAS_WALLS) return Checked(chosen(x.value, negated(x.value), is_negated(site, axis, distance)), x.undefined);
    @if(!HAS_WALLS) return x;
}
