// Runs after every pass: judges it, plans the next, and sets the sizes of the indirect
// dispatches. Only the kernel that is due gets any workgroups, so the host can queue a whole
// batch without knowing how many sweeps each step will take.

@group(0) @binding(0) var<uniform> run: Run;
@group(0) @binding(1) var<storage, read> table: array<Substep>;
// The size of each dispatch when it is due, in the order of `Slot` on the host.
@group(0) @binding(2) var<storage, read> full_sizes: array<vec4<u32>, SLOTS>;
@group(0) @binding(3) var<storage, read_write> sizes: array<vec4<u32>, SLOTS>;
@group(0) @binding(4) var<storage, read_write> state: State;
@group(0) @binding(5) var<storage, read_write> plan: Plan;
@group(0) @binding(6) var<storage, read_write> signals: Signals;
@group(0) @binding(7) var<storage, read_write> records: array<Record>;

fn total_tally(index: u32) -> Tally { return signals.tallies[index]; }

fn takes_sums() -> bool {
    return (state.phase == MEASURE) | enters_ledger();
}

fn judge_pass() {
    var found: Maxima;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        found[field].x = atomicExchange(&signals.maxima[2u * field], 0u);
        found[field].y = atomicExchange(&signals.maxima[2u * field + 1u], 0u);
    }
    if takes_sums() | (state.phase == TALLY) {
        records[state.records].heading = heading();
        state.records++;
    }
    if state.phase == MEASURE {
        end_measurement();
    } else if state.phase == FINISH {
        end_substep(found, table[state.substep].measure_after);
    } else if state.phase == TALLY {
        records[state.records - 1u].epoch = end_tally(table[state.substep]); // only if DRIVEN
    } else if state.phase == SURVEY {
        if FORMULA { // otherwise omitted
            end_survey(found);
        }
    } else {
        judge_sweep(found); // only if IMPLICIT
        end_attempt(found, atomicExchange(&signals.maxima[2u * FIELDS], 0u), table[state.substep].measure_after); // only if POINTWISE
    }
}

fn allow(slot: u32, wanted: bool) {
    sizes[slot] = full_sizes[slot] * u32(wanted & work_is_due());
}

fn work(group: vec3<u32>, thread: u32) {
    if atomicExchange(&signals.ran, 0u) != 0u {
        judge_pass();
    }
    make_plan(table[state.substep]);
    weigh_sweep();

    allow(0u, state.phase == FIRST_SWEEP);
    allow(1u, state.phase == SWEEP);
    allow(2u, (state.phase == FINISH) & (state.solution == 0u));
    allow(3u, (state.phase == FINISH) & (state.solution == 1u));
    allow(4u, state.phase == MEASURE);
    allow(5u, takes_sums());
    allow(6u, state.phase == SURVEY);
    allow(7u, state.phase == TALLY);
    allow(8u, state.phase == TALLY);
    state.seals++;
}
