// A pointwise step at one site. The Laplacian is taken at the first guess m = φ + w(−3) ψ, which
// `midpoint_at` supplies:
//
//     kick(v) = w(1) L m − w(3) D(φ, 2v − φ)
//
// The rest is as in `scheme.wgsl`. No other site depends on v, so each sweeps until it has converged.
// One that cannot says so in `largest`, and the whole step is then taken again or given up.

import energy;
import laplacian;
import weights;

// An output that is taken unmeasured must be this far inside the threshold. What is left of the
// residual always pushes the energy the same way, and adds up over a million steps.
const OUTPUT_MARGIN = 8.0;

// By these sweeps a formula that is as mild as hoped has converged.
const HOPED_SWEEPS = 24.0;

struct Residual {
    // Whether it is within the threshold, and whether as small as rounding lets it be.
    small: bool,
    noise: bool,
    alarm: u32,
}

// `shrinking` is how far the next sweep is sure to bring it down.
fn judge_residual(field: u32, residual: Real, v: Real, shrinking: f32) -> Residual {
    let bits = magnitude_bits(residual);
    let size = bitcast<f32>(min(bits, INFINITE_BITS - 1u));
    var threshold = plan.fields[field].threshold;
    var allowance = 0.0;
    var alarm = select(0u, INFINITE_BITS, bits >= INFINITE_BITS);
    @if(FORMULA) {
        // A field that another one drives may move by far more than its own size.
        let reached = abs(single(v));
        threshold = max(threshold, select(times(run.tolerance, reached), 0.0, plan.surveyed != 0u));
        let rounding = times(plus(1.0, plan.stiffness), max(plan.fields[field].size, reached));
        allowance = 4.0 * times(run.tolerance, plus(plan.fields[field].noise, rounding));
        alarm = max(alarm, max(undefined_bits(), outgrown_bits[field]));
    }
    return Residual(times(size, shrinking) <= threshold, size <= max(threshold, allowance), alarm);
}

// −w(3) D at the v that solves v = `free` − w(−3) w(3) D(φ, 2v − φ).
fn solved_kick(free: Reals, phi: Reals) -> Reals {
    let surveyed = FORMULA & (plan.surveyed != 0u);
    let margin = OUTPUT_MARGIN * plan.steepest;
    let trusts_output = !FORMULA & (margin < 1.0);
    // Chebyshev's sweeps have by then gained all the digits that there are.
    let enough = HOPED_SWEEPS * select(1.0, rounded(sqrt(plus(2.0, plan.stiffness))), surveyed);
    let limit = select(run.max_sweeps, min(run.max_sweeps, u32(select(enough, 4.0 * enough, surveyed))), FORMULA);

    var v = free;
    if surveyed {
        v = phi;
    }
    var earlier = v;
    var kick: Reals;
    var weights = Weights(1.0, 0.0, 0.0);
    var sweeps = 0u;
    var is_solved = false;
    // No `break`: lavapipe would go on working out the kick of a site that had left, with zeros for what it loads.
    var is_over = false;
    while !is_over {
        kick = potential_kick(v, phi);
        sweeps++;
        is_over = is_solved;
        if !is_over {
            if plan.stiffness > MILD_STIFFNESS {
                weights = chebyshev_weights(plan.stiffness, weights.ratio);
            }
            var all = Residual(true, true, 0u);
            @unroll for (var field = 0u; field < FIELDS; field++) {
                var next = drifted(field, free[field], kick[field]);
                let residual = sub(next, v[field]);
                let own = judge_residual(field, residual, v[field], select(1.0, margin, trusts_output));
                all = Residual(all.small && own.small, all.noise && own.noise, max(all.alarm, own.alarm));
                // A kick reaches the last of a chain of resting fields after this many sweeps. Later it diverges.
                largest[field].x = max(largest[field].x, select(own.alarm, min(own.alarm, INFINITE_BITS), sweeps > FIELDS));
                if plan.stiffness > MILD_STIFFNESS {
                    next = mad(real(weights.momentum), sub(v[field], earlier[field]), mad(real(weights.gain), residual, v[field]));
                }
                earlier[field] = v[field];
                v[field] = next;
            }
            is_solved = all.small | (surveyed & all.noise & (f32(sweeps) >= enough));
            if !is_solved & (sweeps >= limit) {
                largest[0].x = max(largest[0].x, INFINITE_BITS);
            }
            is_over = (all.alarm != 0u) | select(sweeps >= limit, !trusts_output, is_solved);
        }
    }
    most_sweeps = max(most_sweeps, sweeps);
    return kick;
}

// φ′ and ψ′. It notes the largest of each.
fn stepped(site: u32, old: Site) -> Site {
    var curvature: Reals;
    var free: Reals;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        curvature[field] = laplacian(field, site, drifted(field, old.phi[field], old.psi[field]));
        free[field] = drifted(field, old.phi[field], mad(plan.fields[field].gradient, curvature[field], old.psi[field]));
    }
    locate(site);
    var kick = solved_kick(free, old.phi);
    @unroll for (var field = 0u; field < FIELDS; field++) {
        kick[field] = mad(plan.fields[field].gradient, curvature[field], kick[field]);
    }
    @if(FORMULA) largest[0].x = max(largest[0].x, undefined_bits());
    return kicked(site, kick, old);
}
