// How the threads of a whole-grid kernel share the sites. The kernel binds `part`.
//
// The sites are cut into spans of SPAN, and each span into TILES tiles of DEPTH rows, STRIDE sites long.
// A *run* is one column of a tile. Neighbouring threads take neighbouring runs, and each takes RUNS of them.

fn layer_offset() -> u32 { return part.layer_offset; }

// One dimension of a dispatch holds too few workgroups.
fn group_index(group: vec3<u32>) -> u32 {
    return group.y * GROUPS_ACROSS + group.x;
}

// The first site of the run that a thread comes to when it has `taken` so many, and the end of its sites.
fn run_of(group: vec3<u32>, thread: u32, taken: u32) -> vec2<u32> {
    let index = (group_index(group) * RUNS + taken) * THREADS + thread;
    let tile = index / STRIDE;
    let span = part.first + tile / TILES * SPAN;
    let first = span + tile % TILES * (STRIDE * DEPTH) + index % STRIDE;
    return vec2(first, min(min(span + SPAN, part.end), first + STRIDE * DEPTH));
}

// For a kernel whose threads take one run each.
fn walk(group: vec3<u32>, thread: u32) -> vec2<u32> { return run_of(group, thread, 0u); }
