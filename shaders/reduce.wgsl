// Combines the threads' `sums` in a fixed order, whatever the subgroup size.
// The kernel supplies `scratch` and `deliver(index, total)`.

import sums;

const LANES = 8u;

fn combine_scratch(index: u32, first: u32, count: u32, stride: u32) -> Real {
    var total = scratch[first];
    for (var taken = 1u; taken < count; taken++) {
        total = combine(index, total, scratch[first + taken * stride]);
    }
    return total;
}

// Reduces the first `count` sums. It ends with a barrier.
fn reduce(thread: u32, count: u32) {
    @if(FORMULA) {
        agree_on_potential_unit(thread);
    }
    @unroll for (var index = 0u; index < SUMS; index++) {
        if index < count {
            scratch[index * THREADS + thread] = sums[index];
        }
    }
    workgroupBarrier();
    for (var task = thread; task < count * LANES; task += THREADS) {
        let first = task / LANES * THREADS + task % LANES;
        scratch[first] = combine_scratch(task / LANES, first, THREADS / LANES, LANES);
    }
    workgroupBarrier();
    for (var index = thread; index < count; index += THREADS) {
        deliver(index, combine_scratch(index, index * THREADS, LANES, 1u));
    }
    workgroupBarrier();
}
