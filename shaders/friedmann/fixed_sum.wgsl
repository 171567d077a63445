// Sums that have no order, for the energies that steer the expansion.
//
// The exponents are cut into bins at fixed places, and each term into whole digits, one for each
// bin. A fixed-point sum adds the digits of the highest bin that any term has reached and of the three below,
// as integers and with no carry between bins. So it is the same however its terms were grouped.

const BIN_BITS = 20u;
const BIN = 1048576.0;

// This thread's share, and the workgroup's.
var<private> fixed_sums: array<FixedPointSum, FIXED_SUMS>;
var<workgroup> pools: array<Pool, FIXED_SUMS>;

struct Pool {
    top: atomic<u32>,
    low: array<atomic<u32>, 4>,
    high: array<atomic<u32>, 4>,
}

fn moved_down(digits: vec4<u32>, bins: u32) -> vec4<u32> {
    let odd = select(digits, vec4(0u, digits.xyz), (bins & 1u) != 0u);
    return select(select(odd, vec4(0u, 0u, odd.xy), (bins & 2u) != 0u), vec4(0u), bins > 3u);
}

fn with_top(fixed_sum: FixedPointSum, top: u32) -> FixedPointSum {
    return FixedPointSum(moved_down(fixed_sum.low, top - fixed_sum.top), moved_down(fixed_sum.high, top - fixed_sum.top), top);
}

fn with_digits(fixed_sum: FixedPointSum, low: vec4<u32>, high: vec4<u32>) -> FixedPointSum {
    let sum = fixed_sum.low + low;
    return FixedPointSum(sum, fixed_sum.high + high + vec4<u32>(sum < low), fixed_sum.top);
}

fn merged(a: FixedPointSum, b: FixedPointSum) -> FixedPointSum {
    let other = with_top(b, max(a.top, b.top));
    return with_digits(with_top(a, other.top), other.low, other.high);
}

// Adds x · 2^unit. The units keep x near 1, and below 2^−100 it counts as 0.
fn add_to_fixed_sum(index: u32, x: Real, unit: i32) {
    let is_finite = magnitude_bits(x) < INFINITE_BITS;
    var rest = select(real(1.0), x, is_finite);
    let exponent = select(i32(UNDEFINED_RANK), unit, is_finite);
    let own = exponent_of(single(rest));
    if own < -100 {
        return;
    }
    let bin = rank(own + exponent) / BIN_BITS;
    if bin > fixed_sums[index].top {
        fixed_sums[index] = with_top(fixed_sums[index], bin);
    }
    let factor = two_to_f32(exponent - exponent_at(fixed_sums[index].top * BIN_BITS));
    var digits: vec4<i32>;
    @unroll for (var piece = 0u; piece < F32_PIECES; piece++) {
        let part = rounded(single(rest));
        rest = sub(rest, real(part));
        let wholes = round(times(part, factor) * vec4(1.0, BIN, BIN * BIN, BIN * BIN * BIN));
        digits += vec4<i32>(wholes - BIN * vec4(0.0, wholes.xyz));
    }
    fixed_sums[index] = with_digits(fixed_sums[index], bitcast<vec4<u32>>(digits), bitcast<vec4<u32>>(digits >> vec4(31u)));
}

// Moves every thread's `fixed_sums` to the pools. It ends with a barrier.
fn pool_fixed_sums(thread: u32) {
    for (var index = thread; index < FIXED_SUMS; index += THREADS) {
        atomicStore(&pools[index].top, 0u);
        @unroll for (var bin = 0u; bin < BINS; bin++) {
            atomicStore(&pools[index].low[bin], 0u);
            atomicStore(&pools[index].high[bin], 0u);
        }
    }
    workgroupBarrier();
    @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
        atomicMax(&pools[index].top, fixed_sums[index].top);
    }
    workgroupBarrier();
    @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
        let own = with_top(fixed_sums[index], atomicLoad(&pools[index].top));
        fixed_sums[index] = FixedPointSum();
        @unroll for (var bin = 0u; bin < BINS; bin++) {
            let sum = atomicAdd(&pools[index].low[bin], own.low[bin]) + own.low[bin];
            atomicAdd(&pools[index].high[bin], own.high[bin] + u32(sum < own.low[bin]));
        }
    }
    workgroupBarrier();
}

fn pooled(index: u32) -> FixedPointSum {
    var fixed_sum: FixedPointSum;
    fixed_sum.top = atomicLoad(&pools[index].top);
    @unroll for (var bin = 0u; bin < BINS; bin++) {
        fixed_sum.low[bin] = atomicLoad(&pools[index].low[bin]);
        fixed_sum.high[bin] = atomicLoad(&pools[index].high[bin]);
    }
    return fixed_sum;
}

// In units of the highest bin. Each piece is exact in f32.
fn value_of_fixed_sum(fixed_sum: FixedPointSum) -> Real {
    var value = real(0.0);
    @unroll for (var bin = 0u; bin < BINS; bin++) {
        let low = fixed_sum.low[3u - bin];
        let upper = add(real(f32(bitcast<i32>(fixed_sum.high[3u - bin])) * 4294967296.0), real(f32(low & 0xffff0000u)));
        value = add(rescale(value, real(1.0 / BIN)), add(upper, real(f32(low & 0xffffu))));
    }
    return value;
}
