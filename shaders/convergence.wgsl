// What every solve shares: which pass comes next, and how a substep ends.

import form;
import size;
import weights;
@if(FORMULA) import formula::convergence;
@if(!FORMULA) import terms::convergence;
@if(POINTWISE) import pointwise::convergence;
@if(!POINTWISE) import implicit::convergence;

// A field beyond these powers of two has blown up.
const LARGEST_PHI_EXPONENT = 513;
const LARGEST_PSI_EXPONENT = 1023;

const OPENING_PHASE = select(BEGIN, WAVES, HAS_WAVES);

fn work_is_due() -> bool {
    let has_ended = (state.phase == FAILED) | (state.phase == STRANDED);
    return (state.phase == MEASURE) | (state.phase == FIXED_SUM) | (!has_ended & (state.substep < state.end_substep));
}

fn phase_of_next_solve() -> u32 {
    var phase = OPENING_PHASE;
    @if(DRIVEN) phase = select(STRANDED, phase, state.universe.followed != 0u);
    return phase;
}

// The largest residual of any field, in units of its threshold: in this round and in the last.
struct Excess {
    now: f32,
    before: f32,
}

// What a round leaves of a residual however many sweeps it takes.
struct Shortfall {
    // As a share of the residual.
    share: f32,
    // The share of the slope that is missed even on smooth fields. What that leaves is much the same
    // in every step and adds up in the energy, so it has to be small beside the kick itself.
    bias: f32,
}

fn sweeps_taken() -> u32 {
    return state.rounds + state.other_sweeps;
}

// Whether the pass that is due sums the energy of the state that a solve starts from.
fn enters_ledger() -> bool {
    return (state.phase == BEGIN) & expands() & (sweeps_taken() == 0u);
}

fn forget_sweeps() {
    state.forecast.rounds = max(state.forecast.rounds, state.rounds);
    state.rounds = 0u;
    state.chebyshev_ratio = 0.0;
}

// Takes the largest |φ′| and |ψ′| of the last pass.
fn end_substep(found: Maxima, measure_after: u32) {
    var blown_up = false;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let norm = bitcast<vec2<f32>>(found[field]);
        let phi_unit = plan.fields[field].phi_unit;
        let psi_unit = plan.fields[field].psi_unit;
        blown_up |= (max(found[field].x, found[field].y) >= INFINITE_BITS)
            | (exponent_of(norm.x) + phi_unit > LARGEST_PHI_EXPONENT)
            | (exponent_of(norm.y) + psi_unit > LARGEST_PSI_EXPONENT);
        state.fields[field] = FieldState(norm.x, norm.y, phi_unit, psi_unit, 0.0, 0.0, 0.0, 0u, 0u, 0u);
    }
    state.phase = select(select(select(OPENING_PHASE, MEASURE, measure_after != 0u), FIXED_SUM, DRIVEN), FAILED, blown_up);
    @if(DRIVEN) state.universe.solve.measure_after = measure_after;
    state.substep += u32(!blown_up);

    state.passes++;
    state.solved_sweeps += select(sweeps_taken(), 0u, CHANGING & (plan.drift.exponent == NO_EXPONENT));
    // A round of one sweep is two passes.
    state.forecast.passes = max(state.forecast.passes, sweeps_taken() + select(0u, state.rounds, IMPLICIT) + WAVE_PASSES);
    forget_sweeps();
    state.other_sweeps = 0u;
    state.bound_level = 0u;
    state.formula_stiffness = 0.0;
}

// The heading of the record of the sums just taken.
fn heading() -> Heading {
    var units: array<vec2<i32>, FIELDS>;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        units[field] = vec2(plan.fields[field].phi_unit, plan.fields[field].psi_unit);
    }
    return Heading(state.substep, state.phase, state.solved_sweeps, units);
}

fn end_measurement() {
    state.passes++;
    state.phase = phase_of_next_solve();
}
