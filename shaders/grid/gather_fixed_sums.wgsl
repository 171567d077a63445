// Totals the workgroups' fixed-point sums for the control kernel.

import friedmann::fixed_sum;
import grid::signals;

@group(0) @binding(0) var<storage, read> partials: array<array<FixedPointSum, FIXED_SUMS>>;
@group(0) @binding(1) var<storage, read_write> signals: Signals;

fn work(group: vec3<u32>, thread: u32) {
    for (var partial = thread; partial < arrayLength(&partials); partial += THREADS) {
        @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
            fixed_sums[index] = merged(fixed_sums[index], partials[partial][index]);
        }
    }
    pool_fixed_sums(thread);
    if thread < FIXED_SUMS {
        signals.fixed_sums[thread] = pooled(thread);
    }
}
