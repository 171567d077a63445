// How the threads of a whole-grid kernel share the sites. Neighbouring threads take neighbouring
// sites, and each takes DEPTH of them, STRIDE apart. The kernel binds `part`.

fn layer_offset() -> u32 { return part.layer_offset; }

// One dimension of a dispatch holds too few workgroups.
fn group_index(group: vec3<u32>) -> u32 {
    return group.y * GROUPS_ACROSS + group.x;
}

// The first of a thread's sites and their end.
fn walk(group: vec3<u32>, thread: u32) -> vec2<u32> {
    let groups_a_stride = (STRIDE + THREADS - 1u) / THREADS;
    let column = group_index(group) % groups_a_stride * THREADS + thread;
    let first = part.first + group_index(group) / groups_a_stride * (STRIDE * DEPTH) + column;
    return vec2(first, select(0u, min(part.end, first + STRIDE * DEPTH), column < STRIDE));
}
