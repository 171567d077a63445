// Copies one array to another, to measure the bandwidth that a kernel can have.

@group(0) @binding(0) var<storage, read> original: array<vec4<u32>>;
@group(0) @binding(1) var<storage, read_write> copy: array<vec4<u32>>;

fn work(group: vec3<u32>, thread: u32) {
    let index = group.x * THREADS + thread;
    // A card may compress memory that holds equal values.
    copy[index] = original[index] + vec4(index, ~index, 3u * index, thread) * 2654435761u;
}
