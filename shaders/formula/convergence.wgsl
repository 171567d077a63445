// The part of the rule of `model/solve.rs` that is for formulas: hope, survey and escalate.

// Units that were raised for a kick should see a residual of at least this.
const LEAST_FILLING = 1e-6;

// That of a potential which takes some hundred steps to swing once.
const FIRST_SHORTFALL = 1e-4;

fn formula_threshold(field: u32) -> f32 {
    // A field that another one drives may move by far more than its own size.
    let driven = select(0.0, times(run.tolerance, state.fields[field].peak), state.bound_level == 0u);
    return max(plan.fields[field].threshold, driven);
}

// Takes each field's largest stiffness, and the rank of its largest rounding error.
fn end_survey(found: Maxima) {
    var stiffness = 0u;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        stiffness = max(stiffness, found[field].x);
        state.fields[field].noise_rank = select(found[field].y, 0u, found[field].y >= INFINITE_BITS);
    }
    state.formula_stiffness = bitcast<f32>(min(stiffness, bitcast<u32>(f32(BELIEVED_STIFFNESS))));
    state.bound_level = 1u;
    state.forecast.surveys = 1u;
    state.passes++;
    state.phase = BEGIN;
}

struct Stall {
    // Whether the residual is as small as rounding lets it be, and whether the sweeps diverge.
    settled: bool,
    stuck: bool,
}

fn judge_stall(field: u32) -> Stall {
    let own = state.fields[field];
    let converged = own.last <= formula_threshold(field);
    let halved = (state.rounds <= FIELDS) | (own.mark == 0.0) | (own.last <= own.mark / 2.0);
    let mark = select(own.mark, own.last, halved);
    let idle = select(own.idle, 0u, halved) + 1u;
    state.fields[field].mark = select(mark, 0.0, converged);
    state.fields[field].idle = idle;

    // Several times what Chebyshev's sweeps need to halve a residual.
    let patience = plus(4.0, 2.0 * rounded(sqrt(plus(1.0, plan.stiffness))));
    let rounding = plus(plan.fields[field].noise, times(plus(1.0, plan.stiffness), max(plan.fields[field].size, own.peak)));
    let is_noise = own.last <= 4.0 * min(times(run.tolerance, rounding), mark);
    return Stall(converged || (is_noise && f32(idle) > patience), !converged && !is_noise && f32(idle) > 4.0 * patience);
}

fn start_again(phase: u32) {
    state.other_sweeps = sweeps_taken();
    forget_sweeps();
    @unroll for (var field = 0u; field < FIELDS; field++) {
        state.fields[field].peak = 0.0;
        state.fields[field].mark = 0.0;
    }
    state.phase = select(phase, FAILED, state.other_sweeps >= run.max_sweeps);
}

fn doubt() {
    @unroll for (var field = 0u; field < FIELDS; field++) {
        state.fields[field].kick_rank = 0u;
    }
    let escalated = ESCALATION * max(plan.stiffness, MILD_STIFFNESS);
    state.formula_stiffness = plus(state.formula_stiffness, plus(rounded(escalated), -plan.stiffness));
    start_again(select(select(BEGIN, FAILED, state.bound_level > MAX_ESCALATIONS), SURVEY, state.bound_level == 0u));
    state.bound_level++;
}

// The share is a guess, from how the last round did.
fn shortfall(excess: Excess) -> Shortfall {
    let share = rounded(excess.now / max(4.0 * excess.before, 1e-20));
    return Shortfall(select(min(share, 1.0), FIRST_SHORTFALL, state.rounds == 1u), 1.0);
}

// Amends the verdict on a round.
fn reconsider(found: Maxima, as_hoped: bool) {
    var alarm = 0u;
    var stall = Stall(true, false);
    // Raised units can flush a field to 0, and so hide the very kick that they were raised for.
    var hollow = false;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let own = judge_stall(field);
        let filling = max(plan.fields[field].size, state.fields[field].peak);
        alarm = max(alarm, found[field].x);
        stall = Stall(stall.settled && own.settled, stall.stuck || own.stuck);
        hollow |= (state.fields[field].kick_rank != 0u) & (filling < LEAST_FILLING);
    }

    let surveyed = state.bound_level != 0u;
    let done = (state.phase == FINISHED) | (surveyed & stall.settled);
    // A kick reaches the last of a chain of resting fields after this many sweeps. Later it diverges.
    let outgrown = (alarm >= OUTGROWN_BITS) & (alarm <= OUTGROWN_BITS + rank(LARGEST_PSI_EXPONENT)) & (state.rounds <= FIELDS);
    if outgrown {
        @unroll for (var field = 0u; field < FIELDS; field++) {
            let kick_rank = max(found[field].x, OUTGROWN_BITS) - OUTGROWN_BITS;
            state.fields[field].kick_rank = max(state.fields[field].kick_rank, kick_rank);
        }
        start_again(BEGIN);
    } else if (alarm >= INFINITE_BITS) | select(select(!as_hoped, stall.stuck, surveyed), hollow, done) {
        doubt();
    } else if done {
        state.phase = FINISHED;
    }
}
