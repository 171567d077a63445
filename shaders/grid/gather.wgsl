// Totals the workgroups' partial sums into the next record, one workgroup a sum.

@group(0) @binding(0) var<uniform> run: Run;
@group(0) @binding(1) var<storage, read> state: State;
@group(0) @binding(2) var<storage, read> partials: array<Real>;
@group(0) @binding(3) var<storage, read_write> records: array<Record>;

// Adding in short stretches keeps rounding errors from growing with the lattice.
const STRETCH = 32u * THREADS;

var<workgroup> totals: array<Real, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    let index = group.x;
    let count = arrayLength(&partials) / SUMS;
    var total = empty_sum(index);
    for (var first = thread; first < count; first += STRETCH) {
        var stretch = empty_sum(index);
        for (var partial = first; partial < min(count, first + STRETCH); partial += THREADS) {
            stretch = combine(index, stretch, partials[index * count + partial]);
        }
        total = combine(index, total, stretch);
    }

    for (var half = THREADS / 2u; half > 0u; half /= 2u) {
        totals[thread] = total;
        workgroupBarrier();
        total = combine(index, total, totals[thread ^ half]);
        workgroupBarrier();
    }
    if thread == 0u {
        records[state.records].sums[index] = total;
    }
}
