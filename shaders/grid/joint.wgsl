// Fills the two halos where one block meets the next. A dispatch's second dimension counts the fields.

@group(0) @binding(0) var<uniform> joint: Joint;
@group(0) @binding(1) var<storage, read_write> below: array<u32>;
@group(0) @binding(2) var<storage, read_write> above: array<u32>;

fn work(group: vec3<u32>, thread: u32) {
    let top = joint.top + group.y * joint.stride_below;
    let bottom = joint.bottom + group.y * joint.stride_above;
    let end = min(joint.words, (group.x + 1u) * joint.words_a_group);
    for (var word = group.x * joint.words_a_group + thread; word < end; word += THREADS) {
        above[bottom - joint.words + word] = below[top + word];
        below[top + joint.words + word] = above[bottom + word];
    }
}
