// One sweep of a round, all in f32.

import grid::corrections;

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read> sources: array<f32>;
@group(0) @binding(7) var<storage, read_write> corrections: array<f32>;

fn begin_pass() -> Order {
    let order = begin_sweep(SWEEP);
    state.passes += order.is_due;
    return order;
}

fn work(group: vec3<u32>, thread: u32) {
    let order = take_turn(group, thread);
    let sites = walk(group, thread) * order.is_due;
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        @unroll for (var field = 0u; field < FIELDS; field++) {
            corrections[place_of(order.sweep.index, field, site)] = correction_at(field, site, order.sweep);
        }
    }
}
