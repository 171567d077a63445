// Neighbours, by the rule of `model/boundary.rs`. Only axes of more than one site are counted.

// `distance` may be negative, and longer than the axis.
fn neighbour(site: u32, axis: u32, distance: i32) -> u32 {
    let stride = STRIDES[axis];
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
