// The schedule of an implicit solve: how many sweeps each round takes, their weights, and which round
// is the last. The threshold is that of `model/solve.rs`. The potential supplies `shortfall`.
//
// It works in f32, since weights change how fast the iterates converge but not to what.

// The share of a residual that f32 leaves of it, for each unit of stiffness.
const ROUGH_ROUNDING = 1.2e-7;

// What the last round leaves goes straight into ψ′, and makes the energy wander. So its error, and
// what its sweeps leave, must lie this far inside the threshold. Over many sites it averages out.
const ERROR_MARGIN = 16.0;

fn sweep_margin(excess: f32) -> f32 {
    // The threshold of pairs is 64 times that of f64, yet the energy drifts unless the sweeps go as far.
    // A small excess is only the first round's rounding, which has no bias.
    let for_pairs = select(2048.0, 32.0, MANY_SITES & (excess < 1024.0));
    return select(select(32.0, 8.0, MANY_SITES), for_pairs, PAIRS);
}

// A round that is not the last shrinks the residual at least this far, if the potential lets it. The
// first goes so far that the second's rounding is lost in that of the kick.
const LEAST_PROGRESS = 1.0 / 64.0;
const FIRST_PROGRESS = 2e9 * ROUNDING_FLOOR;

// A formula's rounds must shrink it this far, or it is not as mild as was hoped.
const HOPED_PROGRESS = 0.25;

// Chebyshev's momentum builds up the rounding of w in the stiffest modes, perhaps beyond the threshold.
// So once the recurrence predicts a residual of this share of the threshold, twelve rounds without
// momentum damp what is left, and then it starts again. The prediction counts them, by halving.
const DAMPING_FROM_EXCESS = 0.125;
const RESTART_EXCESS = DAMPING_FROM_EXCESS / 4096.0;

// The place of root i of n in the spectrum of Λ: Chebyshev's, stretched so that the first is 0. The
// smoothest modes are then solved to their own rounding, however slowly they move.
fn node(i: u32, n: u32) -> f32 {
    let angle = rounded(1.5707964 / f32(n));
    let first = rounded(cos(angle));
    return select(rounded(plus(first, -rounded(cos(times(f32(2u * i + 1u), angle)))) / plus(1.0, first)), 0.0, i == 0u);
}

fn scale_of(correction: u32) -> f32 {
    return select(select(1.0, state.first_gain, correction == 1u), 0.0, correction == 0u);
}

// Counts the sweep that is due, and gives its weights.
fn next_sweep() -> Sweep {
    state.sweep++;
    var weights = Weights(1.0, 0.0, state.chebyshev_ratio);
    if plan.linearises != 0u && plan.lattice <= MILD_STIFFNESS {
        weights.gain = rounded(1.0 / plus(1.0, times(plan.lattice, node(state.sweep - 1u, state.round_sweeps))));
    } else if (state.is_last_round != 0u) & (state.sweep == state.round_sweeps) {
        // The very last stays plain, in place of a root at 0.
    } else if plan.linearises == 0u && state.expected_excess < DAMPING_FROM_EXCESS {
        weights = Weights(rounded(1.0 / plus(1.0, plan.stiffness)), 0.0, 0.0);
        state.expected_excess *= 0.5;
    } else {
        weights = chebyshev_weights(select(max(plan.stiffness, 1e-6), plan.lattice, plan.linearises != 0u), weights.ratio);
        state.expected_excess = times(state.expected_excess, weights.ratio);
    }
    state.chebyshev_ratio = weights.ratio;
    state.first_gain = select(state.first_gain, weights.gain, state.sweep == 1u);
    state.phase = select(UPDATE, SWEEP, state.sweep + 1u < state.round_sweeps);
    return Sweep(state.sweep, weights.gain, weights.momentum, scale_of(state.sweep - 1u), scale_of(state.sweep - 2u));
}

// The sweeps that shrink the residual of (1 + Λ) e = b to the share `aim` of itself. In the mean
// square, n of them leave at most 2.5 rateⁿ.
fn sweeps_for(aim: f32) -> u32 {
    let root = plus(1.0, rounded(sqrt(plus(1.0, plan.lattice))));
    let rate = max(rounded(plan.lattice / times(root, root)), 1e-30);
    let wanted = rounded(rounded(log2(times(aim, 0.4))) / rounded(log2(rate)));
    return u32(clamp(ceil(wanted), 1.0, f32(MOST_ROUND_SWEEPS - 1u)));
}

fn note_residuals(found: Maxima) -> Excess {
    var excess = Excess(0.0, 0.0);
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let kick = size(bitcast<f32>(min(found[field].x, INFINITE_BITS - 1u)), plan.fields[field].psi_unit);
        let residual = min(abs(in_unit(size_times(kick, plan.drift), plan.fields[field].phi_unit)), 1e10);
        state.fields[field].peak = max(state.fields[field].peak, residual);
        var threshold = max(plan.fields[field].threshold, 1e-27);
        @if(FORMULA) threshold = max(threshold, formula_threshold(field));
        excess.now = max(excess.now, rounded(residual / threshold));
        excess.before = max(excess.before, rounded(state.fields[field].last / threshold));
        state.fields[field].last = residual;
    }
    return excess;
}

// No round leaves less than the share `error`, and the last may start from an excess of `reach`.
fn plan_sweeps(excess: Excess, error: f32, reach: f32, is_last: bool) {
    state.is_last_round = u32(is_last);
    state.round_sweeps = 1u;
    let is_more_than_rounding = (state.expected_excess < DAMPING_FROM_EXCESS) & (excess.now > 16.0 * plus(1.0, plan.stiffness));
    if (state.rounds == 1u) | (state.expected_excess < RESTART_EXCESS) | is_more_than_rounding {
        state.expected_excess = max(excess.now, 1.0);
    }
    if plan.linearises != 0u {
        let inverse = rounded(1.0 / max(excess.now, 1e-30));
        let enough = min(times(0.5 * reach, inverse), select(1.0, FIRST_PROGRESS, state.rounds == 1u));
        // The kicks of a short step are small beside the field, and are owed as many digits.
        let last_aim = times(inverse / sweep_margin(excess.now), clamp(10.0 * plan.lattice, 1e-8, 1.0));
        let aim = select(min(max(error, enough), LEAST_PROGRESS), last_aim, is_last);
        state.round_sweeps = sweeps_for(aim) + u32(is_last & (plan.lattice > MILD_STIFFNESS));
        state.chebyshev_ratio = 0.0;
    }
    state.other_sweeps += state.round_sweeps - 1u;
    state.forecast.first_sweeps = max(state.forecast.first_sweeps, state.round_sweeps * u32(state.rounds == 1u));
    state.forecast.later_sweeps = max(state.forecast.later_sweeps, state.round_sweeps * u32(state.rounds > 1u));

    state.sweep = 0u;
    state.phase = UPDATE;
    if state.round_sweeps > 1u {
        // The first correction is a multiple of the source, and takes no pass.
        _ = next_sweep();
    }
}

// Takes each field's largest |r|.
fn judge_round(found: Maxima) {
    let excess = note_residuals(found);
    let missed = shortfall(excess);
    let error = plus(missed.share, times(ROUGH_ROUNDING, plus(1.0, plan.lattice)));
    // Unless what a round leaves can be foreseen, the residual itself must be within the threshold.
    let is_foreseen = (plan.linearises != 0u) & (run.tolerance >= ROUNDING_FLOOR / 4.0);
    let reach = select(1.0, max(rounded(1.0 / max(ERROR_MARGIN * error, missed.bias)), 1.0), is_foreseen);
    // What a mild potential that is not foreseen leaves is biased too, and one more round is cheap.
    let leaves_little = (times(excess.now, min(excess.now, 1.0)) <= 1e-3 * excess.before) | (excess.before <= 1.0);
    let converges = (excess.now <= reach) & ((reach > 1.0) | leaves_little | (plan.stiffness > MILD_STIFFNESS));
    // However little φ moves, ψ is owed more digits than one round gives.
    let is_precise = (state.rounds > 1u) | (run.tolerance >= ROUGH_ROUNDING);
    var broken = false;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        broken |= found[field].x >= INFINITE_BITS;
    }

    let otherwise = select(RESIDUAL, FAILED, !converges & (sweeps_taken() == run.max_sweeps));
    state.phase = select(select(otherwise, FINISHED, converges & is_precise), FAILED, broken | (sweeps_taken() > run.max_sweeps));
    @if(FORMULA) {
        reconsider(found, (state.rounds == 1u) | (excess.now <= max(HOPED_PROGRESS * excess.before, 1.0)));
    }
    if (state.phase == RESIDUAL) | (state.phase == FINISHED) {
        plan_sweeps(excess, error, reach, (state.phase == FINISHED) & is_precise);
    }
}

fn end_residual() {
    state.rounds++;
    state.passes++;
    state.solved_rounds++;
    state.phase = VERDICT;
}

fn end_round() {
    state.passes++;
    state.phase = select(RESIDUAL, FINISHED, state.is_last_round != 0u);
}
