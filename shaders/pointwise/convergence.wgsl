// What becomes of a pass that has stepped every site.

// Takes the largest |φ′| and |ψ′|, or the sites' alarms. Gives whether the new state is kept.
fn end_attempt(found: Maxima, sweeps: u32, measure_after: u32) -> bool {
    var alarm = 0u;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        alarm = max(alarm, found[field].x);
        state.fields[field].peak = bitcast<f32>(min(found[field].x, INFINITE_BITS - 1u));
    }
    state.passes += sweeps;
    state.rounds = select(sweeps, 1u, alarm >= INFINITE_BITS);
    state.phase = select(FINISHED, FAILED, alarm >= INFINITE_BITS);
    @if(FORMULA) {
        reconsider(found, true);
    }
    let is_kept = state.phase == FINISHED;
    if is_kept {
        state.passes--;
        state.current = 1u - state.current;
        end_substep(found, measure_after);
    }
    return is_kept;
}
