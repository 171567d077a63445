// Totals the workgroups' fixed-point sums, at the start of another buffer.

import friedmann::fixed_sum;

@group(0) @binding(0) var<storage, read> partials: array<array<FixedPointSum, FIXED_SUMS>>;
@group(0) @binding(1) var<storage, read_write> totals: array<FixedPointSum, FIXED_SUMS>;

fn work(group: vec3<u32>, thread: u32) {
    for (var partial = thread; partial < arrayLength(&partials); partial += THREADS) {
        @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
            fixed_sums[index] = merged(fixed_sums[index], partials[partial][index]);
        }
    }
    pool_fixed_sums(thread);
    if thread < FIXED_SUMS {
        totals[thread] = pooled(thread);
    }
}
