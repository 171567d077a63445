// L v in full precision. The kernel supplies `midpoint_at(field, site)`.

import form;
import lattice;
@if(RADIAL) import position;

fn midpoint_beside(field: u32, site: u32, axis: u32, distance: i32) -> Real {
    return mirrored(midpoint_at(field, neighbour(site, axis, distance)), site, axis, distance);
}

fn laplacian(field: u32, site: u32, v: Real) -> Real {
    var sum = real(0.0);
    @unroll for (var axis = 0u; axis < AXES; axis++) {
        @unroll for (var j = 0u; j < RADIUS; j++) {
            if reaches(j + 1u) {
                let ahead = midpoint_beside(field, site, axis, i32(j + 1u));
                let behind = midpoint_beside(field, site, axis, -i32(j + 1u));
                @if(!RADIAL) let difference = second_difference(ahead, v, behind);
                @if(RADIAL) let difference = radial_difference(site, ahead, v, behind);
                let weight = run.weights[4u * axis + j].value;
                // Adding to 0 is not free in f32x2.
                sum = select(mad(weight, difference, sum), mul(weight, difference), axis + j == 0u);
            }
        }
    }
    return sum;
}

// The same in f32, for midpoints that are pairs.
fn laplacian_of_parts(field: u32, site: u32) -> f32 {
    var sum = 0.0;
    @unroll for (var axis = 0u; axis < AXES; axis++) {
        @unroll for (var j = 0u; j < RADIUS; j++) {
            if reaches(j + 1u) {
                let ahead = midpoint_beside(field, site, axis, i32(j + 1u));
                let behind = midpoint_beside(field, site, axis, -i32(j + 1u));
                @if(PAIRS) let difference = single_second_difference(ahead, midpoint_at(field, site), behind);
                @if(PAIRS) sum = plus(sum, times(run.weights[4u * axis + j].single_value, difference));
            }
        }
    }
    return sum;
}
