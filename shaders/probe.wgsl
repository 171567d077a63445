// Shows the host what this device makes of `Real` arithmetic.

import real::sinc;

@group(0) @binding(0) var<storage, read> operands: array<array<Real, 2>>;
@group(0) @binding(1) var<storage, read_write> results: array<array<Real, 4>>;

fn work(group: vec3<u32>, thread: u32) {
    let index = group.x * THREADS + thread;
    let a = operands[index][0];
    let b = operands[index][1];
    results[index] = array(add(a, b), mul(a, b), div(a, b), sinc_pi(a));
}
