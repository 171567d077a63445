// The rule of `model/solve.rs`: the weights of each sweep, and which pass comes next.
//
// It works in f32, since weights change how fast the iterates converge but not to what.

// A field beyond these powers of two has blown up.
const LARGEST_PHI_EXPONENT = 513;
const LARGEST_PSI_EXPONENT = 1023;

// An output that is taken unmeasured must be this far inside the threshold. What is left of the
// residual always pushes the energy the same way, and adds up over a million steps.
const OUTPUT_MARGIN = 8.0;

fn work_is_due() -> bool {
    return (state.phase == MEASURE) | ((state.phase != FAILED) & (state.substep < state.end_substep));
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
        let doubling = select(2.0, 1.0, state.sweeps == 0u);
        let inverse_half_width = rounded(2.0 / q);
        let sigma = plus(1.0, inverse_half_width);
        plan.chebyshev_ratio = rounded(1.0 / plus(doubling * sigma, -state.chebyshev_ratio));
        plan.gain = times(doubling * plan.chebyshev_ratio, inverse_half_width);
        plan.momentum = times(plan.chebyshev_ratio, state.chebyshev_ratio);
        plan.contraction = 1.0;
    }
}

// Sweep k writes iterate k % 2, counting from 0. A sweep measures the residual of its input; if
// it is known to contract, that bounds the residual of its output too, and saves a sweep.
fn judge_sweep(residual_bits: u32) {
    let residual = bitcast<f32>(residual_bits);
    let first = state.sweeps == 0u;
    let use_output = (plan.contraction < 1.0) | first;
    let slow = !first & (residual > times(state.last_residual, plan.stiffness / 4.0));
    state.solution = (state.sweeps + u32(!use_output)) % 2u;
    state.sweeps++;
    state.passes++;
    state.weighted_from = select(state.weighted_from, state.sweeps, slow & (state.weighted_from == 0u));
    state.last_residual = residual;
    state.chebyshev_ratio = select(0.0, plan.chebyshev_ratio, plan.stiffness > MILD_STIFFNESS);

    let converged = times(residual, min(OUTPUT_MARGIN * plan.contraction, 1.0)) <= plan.threshold;
    let otherwise = select(SWEEP, FAILED, state.sweeps >= run.max_sweeps);
    state.phase = select(select(otherwise, FINISH, converged), FAILED, residual_bits >= INFINITE_BITS);
}

// Takes the largest |φ′| and |ψ′| of the finishing pass.
fn end_substep(extent_bits: vec2<u32>, measure_after: u32) {
    let extent = bitcast<vec2<f32>>(extent_bits);
    let blown_up = (max(extent_bits.x, extent_bits.y) >= INFINITE_BITS)
        | (exponent_of(extent.x) + plan.phi_unit > LARGEST_PHI_EXPONENT)
        | (exponent_of(extent.y) + plan.psi_unit > LARGEST_PSI_EXPONENT);
    state.phase = select(select(FIRST_SWEEP, MEASURE, measure_after != 0u), FAILED, blown_up);
    state.substep += u32(!blown_up);
    state.phi_extent = extent.x;
    state.psi_extent = extent.y;
    state.phi_unit = plan.phi_unit;
    state.psi_unit = plan.psi_unit;

    state.passes++;
    state.solved_passes += state.sweeps + 1u;
    state.longest_solve = max(state.longest_solve, state.sweeps + 1u);
    state.sweeps = 0u;
    state.weighted_from = 0u;
    state.chebyshev_ratio = 0.0;
}

// The heading of the record of the sums just taken.
fn heading() -> Heading {
    let measured = u32(state.phase == MEASURE);
    return Heading(state.substep, measured, state.solved_passes, plan.phi_unit, plan.psi_unit);
}

fn end_measurement() {
    state.passes++;
    state.phase = FIRST_SWEEP;
}
