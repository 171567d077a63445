// Whichever kernel comes first after the residuals judges them.
fn judge_residuals() {
    if state.phase == VERDICT {
        var found: Maxima;
        @unroll for (var field = 0u; field < FIELDS; field++) {
            found[field].x = atomicLoad(&signals.maxima[residual_index(state.rounds, field)]);
        }
        judge_round(found);
    }
}
