// Runs once a solve, and after every pass that does not steer itself. It judges what has been done,
// plans what is next, and sets the sizes of the indirect dispatches. Only the kernel that is due gets
// any workgroups, so the host can queue a whole batch without knowing what each step will need.

import grid::signals;
import plan;
@if(!POINTWISE) import grid::verdict;

@group(0) @binding(0) var<uniform> run: Run;
@group(0) @binding(1) var<storage, read> table: array<Substep>;
// The size of each dispatch when it is due, in the order of `Slot` on the host.
@group(0) @binding(2) var<storage, read> full_sizes: array<vec4<u32>, SLOTS>;
@group(0) @binding(3) var<storage, read_write> sizes: array<vec4<u32>, SLOTS>;
@group(0) @binding(4) var<storage, read_write> plan: Plan;
@group(0) @binding(5) var<storage, read_write> signals: Signals;
@group(0) @binding(6) var<storage, read_write> records: array<Record>;

var<private> state: State;

fn total_fixed_sum(index: u32) -> FixedPointSum { return signals.fixed_sums[index]; }

fn takes_sums() -> bool {
    return (state.phase == MEASURE) | enters_ledger();
}

fn take_maxima() -> Maxima {
    var found: Maxima;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        found[field].x = atomicExchange(&signals.maxima[2u * field], 0u);
        found[field].y = atomicExchange(&signals.maxima[2u * field + 1u], 0u);
    }
    return found;
}

fn judge_pass() {
    let found = take_maxima();
    state.records += u32(takes_sums() | (state.phase == FIXED_SUM));
    if state.phase == MEASURE {
        end_measurement();
    } else if state.phase == FIXED_SUM {
        @if(DRIVEN) records[state.records - 1u].expansion_record = end_fixed_sum(table[state.substep]);
    } else if state.phase == SURVEY {
        @if(FORMULA) end_survey(found);
    } else if state.phase == WAVES {
        @if(HAS_WAVES) end_waves(found[0]);
    } else {
        @if(POINTWISE) end_attempt(found, atomicExchange(&signals.maxima[SWEEPS_INDEX], 0u), table[state.substep].measure_after);
    }
}

fn judge_solve() {
    @if(IMPLICIT) {
        judge_residuals();
        @unroll for (var field = 0u; field < FIELDS; field++) {
            atomicStore(&signals.maxima[residual_index(0u, field)], 0u);
            atomicStore(&signals.maxima[residual_index(1u, field)], 0u);
        }
        if state.phase == FINISHED {
            end_substep(take_maxima(), table[state.substep].measure_after);
        }
    }
}

fn allow(slot: u32, wanted: bool) {
    sizes[slot] = full_sizes[slot] * u32(wanted & work_is_due());
}

fn work(group: vec3<u32>, thread: u32) {
    state = signals.states[u32(signals.states[1].dispatches_done > signals.states[0].dispatches_done)];
    if atomicExchange(&signals.ran, 0u) != 0u {
        judge_pass();
    }
    judge_solve();
    make_plan(table[state.substep]);
    if work_is_due() & (takes_sums() | (state.phase == FIXED_SUM)) {
        records[state.records].heading = heading();
    }

    allow(0u, state.phase == BEGIN);
    allow(1u, state.phase == MEASURE);
    allow(2u, takes_sums());
    allow(3u, state.phase == SURVEY);
    allow(4u, state.phase == FIXED_SUM);
    allow(5u, state.phase == FIXED_SUM);
    allow(6u, state.phase == WAVES);
    state.dispatches_done++;
    signals.states[0] = state;
}
