// Sums that have no order, for the energies that steer the expansion.
//
// The exponents are cut into bins at fixed places, and each term into whole digits, one for each
// bin. A tally adds the digits of the highest bin that any term has reached and of the three below,
// as integers and with no carry between bins. So it is the same however its terms were grouped.

const BIN_BITS = 20u;
const BIN = 1048576.0;

// This thread's share, and the workgroup's.
var<private> tallies: array<Tally, TALLIES>;
var<workgroup> pools: array<Pool, TALLIES>;

struct Pool {
    top: atomic<u32>,
    low: array<atomic<u32>, 4>,
    high: array<atomic<u32>, 4>,
}

fn moved_down(digits: vec4<u32>, bins: u32) -> vec4<u32> {
    let odd = select(digits, vec4(0u, digits.xyz), (bins & 1u) != 0u);
    return select(select(odd, vec4(0u, 0u, odd.xy), (bins & 2u) != 0u), vec4(0u), bins > 3u);
}

fn with_top(tally: Tally, top: u32) -> Tally {
    return Tally(moved_down(tally.low, top - tally.top), moved_down(tally.high, top - tally.top), top);
}

fn with_digits(tally: Tally, low: vec4<u32>, high: vec4<u32>) -> Tally {
    let sum = tally.low + low;
    return Tally(sum, tally.high + high + vec4<u32>(sum < low), tally.top);
}

fn merged(a: Tally, b: Tally) -> Tally {
    let other = with_top(b, max(a.top, b.top));
    return with_digits(with_top(a, other.top), other.low, other.high);
}

// Adds x · 2^unit. The units keep x near 1, and below 2^−100 it counts as 0.
fn add_to_tally(index: u32, x: Real, unit: i32) {
    let is_finite = magnitude_bits(x) < INFINITE_BITS;
    var rest = select(real(1.0), x, is_finite);
    let exponent = select(i32(UNDEFINED_RANK), unit, is_finite);
    let own = exponent_of(rough(rest));
    if own < -100 {
        return;
    }
    let bin = rank(own + exponent) / BIN_BITS;
    if bin > tallies[index].top {
        tallies[index] = with_top(tallies[index], bin);
    }
    let factor = two_to_f32(exponent - exponent_at(tallies[index].top * BIN_BITS));
    var digits: vec4<i32>;
    @unroll for (var piece = 0u; piece < F32_PIECES; piece++) {
        let part = rounded(rough(rest));
        rest = sub(rest, real(part));
        let wholes = round(times(part, factor) * vec4(1.0, BIN, BIN * BIN, BIN * BIN * BIN));
        digits += vec4<i32>(wholes - BIN * vec4(0.0, wholes.xyz));
    }
    tallies[index] = with_digits(tallies[index], bitcast<vec4<u32>>(digits), bitcast<vec4<u32>>(digits >> vec4(31u)));
}

// Moves every thread's `tallies` to the pools. It ends with a barrier.
fn pool_tallies(thread: u32) {
    if thread < TALLIES {
        atomicStore(&pools[thread].top, 0u);
        @unroll for (var bin = 0u; bin < BINS; bin++) {
            atomicStore(&pools[thread].low[bin], 0u);
            atomicStore(&pools[thread].high[bin], 0u);
        }
    }
    workgroupBarrier();
    @unroll for (var index = 0u; index < TALLIES; index++) {
        atomicMax(&pools[index].top, tallies[index].top);
    }
    workgroupBarrier();
    @unroll for (var index = 0u; index < TALLIES; index++) {
        let own = with_top(tallies[index], atomicLoad(&pools[index].top));
        tallies[index] = Tally();
        @unroll for (var bin = 0u; bin < BINS; bin++) {
            let sum = atomicAdd(&pools[index].low[bin], own.low[bin]) + own.low[bin];
            atomicAdd(&pools[index].high[bin], own.high[bin] + u32(sum < own.low[bin]));
        }
    }
    workgroupBarrier();
}

fn pooled(index: u32) -> Tally {
    var tally: Tally;
    tally.top = atomicLoad(&pools[index].top);
    @unroll for (var bin = 0u; bin < BINS; bin++) {
        tally.low[bin] = atomicLoad(&pools[index].low[bin]);
        tally.high[bin] = atomicLoad(&pools[index].high[bin]);
    }
    return tally;
}

// In units of the highest bin. Each piece is exact in f32.
fn value_of_tally(tally: Tally) -> Real {
    var value = real(0.0);
    @unroll for (var bin = 0u; bin < BINS; bin++) {
        let low = tally.low[3u - bin];
        let upper = add(real(f32(bitcast<i32>(tally.high[3u - bin])) * 4294967296.0), real(f32(low & 0xffff0000u)));
        value = add(rescale(value, real(1.0 / BIN)), add(upper, real(f32(low & 0xffffu))));
    }
    return value;
}
