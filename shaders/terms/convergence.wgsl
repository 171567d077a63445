// Bounds, from how far `slope` is from the whole truth.
fn shortfall(excess: Excess) -> Shortfall {
    let q = plan.lattice;
    let amended = times(rounded(q / plus(1.0, q)), plus(rounded(q / plus(2.0, q)), plan.steepest));
    var bounds = Shortfall(plus(times(plan.steepest, amended), plan.cosine_slope), f32(COSINE));

    // How far the field moves in the step and in this round, relative to its size.
    let inverse_size = rounded(1.0 / max(plan.fields[0].size, 0.25));
    let travel = times(plus(plan.fields[0].drifted, state.fields[0].peak), inverse_size);
    let shift = times(state.fields[0].last, inverse_size);
    @unroll for (var term = 0u; term < TERMS; term++) {
        let degree = power_of(term) - 1u;
        let swing = min(times(f32(degree), travel), 4.0);
        // The error of Gauss's rule. For even p, V″ has a kink at 0.
        let bend = times(raised(swing, min(degree, 4u)), select(1.0 / 256.0, 0.25, degree == 1u));
        let missed = select(bend, 0.0, uses_midpoint() | (degree == 2u));
        let share = times(plan.terms[term].steepest, min(plus(missed, times(f32(degree), shift)), 2.0));
        bounds = Shortfall(plus(bounds.share, share), max(bounds.bias, missed));
    }
    return bounds;
}
