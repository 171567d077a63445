// Totals the workgroups' partial sums into the next record, one workgroup a sum.

import grid::signals;
import sums;

@group(0) @binding(0) var<storage, read_write> signals: Signals;
@group(0) @binding(1) var<storage, read> partials: array<Real>;
@group(0) @binding(2) var<storage, read_write> records: array<Record>;

// Adding in short stretches keeps rounding errors from growing with the lattice.
const STRETCH = 32u * THREADS;

var<workgroup> totals: array<Real, THREADS>;

fn partial_sum(index: u32, partial: u32, potential_rank: Real) -> Real {
    let count = arrayLength(&partials) / SUMS;
    var sum = partials[index * count + partial];
    @if(FORMULA) {
        let shift = single(partials[POTENTIAL_RANK * count + partial]) - single(potential_rank);
        sum = select(sum, rescale(sum, two_to(i32(shift))), index == POTENTIAL);
    }
    return sum;
}

// Every thread gets it.
fn total_of(index: u32, thread: u32, potential_rank: Real) -> Real {
    let count = arrayLength(&partials) / SUMS;
    var total = empty_sum(index);
    for (var first = thread; first < count; first += STRETCH) {
        var stretch = empty_sum(index);
        for (var partial = first; partial < min(count, first + STRETCH); partial += THREADS) {
            stretch = combine(index, stretch, partial_sum(index, partial, potential_rank));
        }
        total = combine(index, total, stretch);
    }

    for (var half = THREADS / 2u; half > 0u; half /= 2u) {
        totals[thread] = total;
        workgroupBarrier();
        total = combine(index, total, totals[thread ^ half]);
        workgroupBarrier();
    }
    return total;
}

fn work(group: vec3<u32>, thread: u32) {
    var potential_rank = real(0.0);
    @if(FORMULA) {
        potential_rank = total_of(POTENTIAL_RANK, thread, potential_rank);
    }
    let total = total_of(group.x, thread, potential_rank);
    if thread == 0u {
        records[signals.states[0].records].sums[group.x] = total;
    }
}
