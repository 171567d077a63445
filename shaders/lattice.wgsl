// Neighbours, by the rule of `model/boundary.rs`. Only axes of more than one site are counted. The kernel
// supplies `layer_offset()`, which makes a layer of its buffer one of the lattice.

fn count_along(axis: u32) -> u32 { return select(COUNTS[axis], LAYERS, axis + 1u == AXES); }

fn index_along(site: u32, axis: u32) -> u32 {
    let passed = site / STRIDES[axis];
    return select(passed % COUNTS[axis], passed + layer_offset(), axis + 1u == AXES);
}

fn is_beyond_a_wall(site: u32, axis: u32, distance: i32) -> bool {
    @if(HAS_WALLS) return (WALLS[axis] != 0u) && (index_along(site, axis) + u32(distance) >= count_along(axis));
    @if(!HAS_WALLS) return false;
}

// Whether a field there is minus that at the `neighbour`.
fn is_negated(site: u32, axis: u32, distance: i32) -> bool {
    return (select(FAR_WALL_IS_ODD[axis], NEAR_WALL_IS_ODD[axis], distance < 0) != 0u) && is_beyond_a_wall(site, axis, distance);
}

// `distance` may be negative, and longer than a periodic axis.
fn neighbour(site: u32, axis: u32, distance: i32) -> u32 {
    let stride = STRIDES[axis];
    @if(HAS_WALLS) {
        if WALLS[axis] != 0u {
            let index = index_along(site, axis);
            let image = select(2u * count_along(axis), 0u, distance < 0) - 1u - index - u32(distance);
            return site + select(u32(distance), image - index, is_beyond_a_wall(site, axis, distance)) * stride;
        }
    }
    let slowest = axis + 1u == AXES;
    if HALOS & slowest {
        return site + u32(distance) * stride;
    }
    let count = COUNTS[axis];
    let ahead = (4u * count + u32(distance)) % count * stride;
    let period = count * stride;
    let position = select(site % period, site, slowest);
    return site + select(ahead, ahead - period, position >= period - ahead);
}

// A field's value at a distance, given `x`, which is that at the `neighbour`.
fn mirrored(x: Real, site: u32, axis: u32, distance: i32) -> Real {
    @if(HAS_WALLS) return select(x, -x, is_negated(site, axis, distance));
    @if(!HAS_WALLS) return x;
}

fn mirrored_single(x: f32, site: u32, axis: u32, distance: i32) -> f32 {
    @if(HAS_WALLS) return select(x, -x, is_negated(site, axis, distance));
    @if(!HAS_WALLS) return x;
}
