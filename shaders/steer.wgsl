// The rule of `model/solve.rs`: the weights of each sweep, and which pass comes next.
//
// It works in f32, since weights change how fast the iterates converge but not to what.

// A field beyond these powers of two has blown up.
const LARGEST_PHI_EXPONENT = 513;
const LARGEST_PSI_EXPONENT = 1023;

fn work_is_due() -> bool {
    let has_ended = (state.phase == FAILED) | (state.phase == STRANDED);
    return (state.phase == MEASURE) | (state.phase == TALLY) | (!has_ended & (state.substep < state.end_substep));
}

fn phase_of_next_solve() -> u32 {
    var phase = FIRST_SWEEP;
    phase = select(STRANDED, phase, state.universe.followed != 0u); // only if DRIVEN
    return phase;
}

// The nodes are packed as bytes, which spares a look-up in memory.
fn leja_node(index: u32) -> f32 {
    let pair = select(LEJA_NODES.xy, LEJA_NODES.zw, (index & 8u) != 0u);
    let word = select(pair.x, pair.y, (index & 4u) != 0u);
    return times(f32((word >> (8u * (index & 3u))) & 0xffu), 1.0 / 255.0);
}

fn weigh_sweep() {
    let q = plan.stiffness;
    if q <= MILD_STIFFNESS {
        let node = select(leja_node(state.sweeps - state.weighted_from), 0.0, state.weighted_from == 0u);
        plan.gain = rounded(1.0 / plus(1.0, times(node, q)));
        plan.momentum = 0.0;
        // The largest row sum of the sweep's Jacobian.
        plan.contraction = times(plan.gain, plus(times(max(node, 1.0 - node), q), plan.slack));
    } else {
        let weights = chebyshev_weights(q, state.chebyshev_ratio);
        plan.gain = weights.gain;
        plan.momentum = weights.momentum;
        plan.chebyshev_ratio = weights.ratio;
        plan.contraction = 1.0;
    }
}

fn sweeps_taken() -> u32 {
    return state.sweeps + select(0u, state.abandoned_sweeps, FORMULA);
}

// Whether the pass that is due sums the energy of the state that a solve starts from.
fn enters_ledger() -> bool {
    return (state.phase == FIRST_SWEEP) & expands() & (sweeps_taken() == 0u);
}

// Sweep k writes iterate k % 2, counting from 0. A sweep measures the residual of its input; if
// it is known to contract, that bounds the residual of its output too, and saves a sweep.
fn judge_sweep(found: Maxima) {
    var converged = true;
    var broken = false;
    var worst = 0.0;
    var worst_before = 0.0;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        let residual = bitcast<f32>(min(found[field].x, INFINITE_BITS - 1u));
        var threshold = plan.fields[field].threshold;
        // Each field counts in units of about its own threshold.
        var weight = 1.0;
        if FORMULA { // otherwise omitted
            state.fields[field].peak = max(state.fields[field].peak, residual);
            threshold = formula_threshold(field);
            weight = two_to_f32(-exponent_of(threshold));
        }
        converged &= times(residual, min(OUTPUT_MARGIN * plan.contraction, 1.0)) <= threshold;
        broken |= found[field].x >= INFINITE_BITS;
        worst = max(worst, weight * residual);
        worst_before = max(worst_before, weight * state.fields[field].last);
        state.fields[field].last = residual;
    }

    let first = state.sweeps == 0u;
    let use_output = (plan.contraction < 1.0) | first;
    let slow = !first & (worst > times(worst_before, plan.stiffness / 4.0));
    state.solution = (state.sweeps + u32(!use_output)) % 2u;
    state.sweeps++;
    state.passes++;
    state.weighted_from = select(state.weighted_from, state.sweeps, slow & (state.weighted_from == 0u));
    state.chebyshev_ratio = select(0.0, plan.chebyshev_ratio, plan.stiffness > MILD_STIFFNESS);

    let otherwise = select(SWEEP, FAILED, sweeps_taken() >= run.max_sweeps);
    state.phase = select(select(otherwise, FINISH, converged), FAILED, broken);
    if FORMULA { // otherwise omitted
        reconsider(found, first | (worst <= times(worst_before, plus(plan.stiffness, HOPED_STIFFNESS))));
    }
}

fn forget_sweeps() {
    state.sweeps = 0u;
    state.weighted_from = 0u;
    state.chebyshev_ratio = 0.0;
}

// Takes the largest |φ′| and |ψ′| of the finishing pass.
fn end_substep(found: Maxima, measure_after: u32) {
    var blown_up = false;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        let extent = bitcast<vec2<f32>>(found[field]);
        let phi_unit = plan.fields[field].phi_unit;
        let psi_unit = plan.fields[field].psi_unit;
        blown_up |= (max(found[field].x, found[field].y) >= INFINITE_BITS)
            | (exponent_of(extent.x) + phi_unit > LARGEST_PHI_EXPONENT)
            | (exponent_of(extent.y) + psi_unit > LARGEST_PSI_EXPONENT);
        state.fields[field] = FieldState(extent.x, extent.y, phi_unit, psi_unit, 0.0, 0.0, 0.0, 0u, 0u, 0u);
    }
    state.phase = select(select(select(FIRST_SWEEP, MEASURE, measure_after != 0u), TALLY, DRIVEN), FAILED, blown_up);
    state.universe.solve.measure_after = measure_after; // only if DRIVEN
    state.substep += u32(!blown_up);

    state.passes++;
    state.solved_passes += sweeps_taken() + 1u;
    state.longest_solve = max(state.longest_solve, sweeps_taken() + 1u);
    forget_sweeps();
    state.abandoned_sweeps = 0u;
    state.doubts = 0u;
    state.formula_stiffness = 0.0;
}

// The heading of the record of the sums just taken.
fn heading() -> Heading {
    var units: array<vec2<i32>, FIELDS>;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        units[field] = vec2(plan.fields[field].phi_unit, plan.fields[field].psi_unit);
    }
    return Heading(state.substep, state.phase, state.solved_passes, units);
}

fn end_measurement() {
    state.passes++;
    state.phase = phase_of_next_solve();
}
