// Totals the workgroups' tallies for the control kernel.

import friedmann::tally;
import grid::signals;

@group(0) @binding(0) var<storage, read> partials: array<array<Tally, TALLIES>>;
@group(0) @binding(1) var<storage, read_write> signals: Signals;

fn work(group: vec3<u32>, thread: u32) {
    for (var partial = thread; partial < arrayLength(&partials); partial += THREADS) {
        @unroll for (var index = 0u; index < TALLIES; index++) {
            tallies[index] = merged(tallies[index], partials[partial][index]);
        }
    }
    pool_tallies(thread);
    if thread < TALLIES {
        signals.tallies[thread] = pooled(thread);
    }
}
