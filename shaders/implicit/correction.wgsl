// The f32 part of an implicit solve, at one site. A *round* takes the residual
//
//     r = ψ + kick(v) − w
//
// in full precision, and then finds in f32 the correction e that removes it from the linearised equation:
//
//     (1 + j + Λ) e = r,        Λ = −w(−3) w(1) L,        j = w(−3) w(3) ∂D/∂v
//
// The slope j is small, so the sweeps solve (1 + Λ) e = b for the source b = r/(1 + j), and the last
// makes up for the difference. The kernel supplies `single_at(field, site)`, and the potential `slope`.

import form;
import lattice;
@if(RADIAL) import position;
import scheme;
@if(FORMULA) import formula::slope;
@if(!FORMULA) import terms::slope;

fn single_beside(field: u32, site: u32, axis: u32, distance: i32) -> f32 {
    return mirrored_single(single_at(field, neighbour(site, axis, distance)), site, axis, distance);
}

fn single_laplacian(field: u32, site: u32, own: f32) -> f32 {
    var sum = 0.0;
    @unroll for (var axis = 0u; axis < AXES; axis++) {
        @unroll for (var j = 0u; j < RADIUS; j++) {
            if reaches(j + 1u) {
                let ahead = single_beside(field, site, axis, i32(j + 1u));
                let behind = single_beside(field, site, axis, -i32(j + 1u));
                @if(!RADIAL) let difference = plus(plus(ahead, behind), -2.0 * own);
                @if(RADIAL) let difference = single_radial_difference(site, ahead, own, behind);
                sum = plus(sum, times(run.weights[4u * axis + j].single_value, difference));
            }
        }
    }
    return sum;
}

// The next correction but for its momentum, from the latest, which is `sweep.scale` times what `single_at` gives.
fn swept(field: u32, site: u32, source: f32, sweep: Sweep) -> f32 {
    let stored = single_at(field, site);
    let e = times(sweep.scale, stored);
    let residual = plus(plus(source, -e), times(times(sweep.scale, plan.coupling), single_laplacian(field, site, stored)));
    return plus(e, times(sweep.gain, residual));
}

// `earlier` is the stored correction before the latest.
fn with_momentum(next: f32, stored: f32, earlier: f32, sweep: Sweep) -> f32 {
    return plus(next, times(sweep.momentum, plus(times(sweep.scale, stored), -times(sweep.earlier_scale, earlier))));
}

// Dividing by 1 + j beforehand has left a residual of j (b − e).
fn amended(e: f32, source: f32, phi: Real, w: Real) -> f32 {
    return plus(e, times(times(plan.amending_gain, slope(phi, w, source)), plus(source, -e)));
}

// φ′ and ψ′ from the last round.
fn finished(site: u32, w: Reals, e: Singles, old: Site) -> Site {
    var kick: Reals;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let so_far = sub(w[field], old.psi[field]);
        var last = e[field];
        if plan.linearises == 0u {
            // e is the residual then. Taking it errs in the energy by e · kick, and leaving it by e · w.
            let size = abs(single(so_far));
            last = select(last, 0.0, (abs(single(w[field])) < size) & (abs(last) < 1e-6 * size));
        }
        kick[field] = add_single(so_far, last);
    }
    return kicked(site, kick, old);
}
