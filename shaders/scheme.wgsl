// One implicit solve, at one site. Its unknowns are the fields' midpoints v = (φ′ + φ)/2:
//
//     kick(v) = w(1) L v − w(3) D(φ, 2v − φ)
//     v = φ + w(−3) (ψ + kick(v))        ψ′ = ψ + 2 kick(v)        φ′ = φ + w(−3) (ψ + ψ′)
//
// The kernel supplies `iterate_at(field, site)`, and the potential `potential_kick(v, φ)`.

struct Site {
    phi: Reals,
    psi: Reals,
}

// Over this thread's sites.
var<private> largest: Maxima;

fn phi_in_plan_units(field: u32, phi: Real) -> Real { return rescale(phi, plan.fields[field].phi_factor); }
fn psi_in_plan_units(field: u32, psi: Real) -> Real { return rescale(psi, plan.fields[field].psi_factor); }

// φ + w(−3) ψ
fn drifted(field: u32, phi: Real, psi: Real) -> Real {
    return mad(plan.fields[field].drift, psi, phi);
}

fn guessed(field: u32, phi: Real, psi: Real) -> Real {
    return mad(select(plan.fields[field].drift, plan.fields[field].first_drift, FORMULA & IMPLICIT), psi, phi);
}

fn first_guess(old: Site) -> Reals {
    var guess: Reals;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        guess[field] = guessed(field, old.phi[field], old.psi[field]);
    }
    return guess;
}

fn iterates_at(site: u32) -> Reals {
    var v: Reals;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        v[field] = iterate_at(field, site);
    }
    return v;
}

fn laplacian(field: u32, site: u32, v: Real) -> Real {
    var sum = real(0.0);
    for (var axis = 0u; axis < AXES; axis++) { // unrolled
        for (var j = 0u; j < RADIUS; j++) { // unrolled
            if reaches(j + 1u) {
                let ahead = sub(iterate_at(field, neighbour(site, axis, i32(j + 1u))), v);
                let behind = sub(iterate_at(field, neighbour(site, axis, -i32(j + 1u))), v);
                sum = mad(run.weights[4u * axis + j].value, add(ahead, behind), sum);
            }
        }
    }
    return sum;
}

fn kick_at(site: u32, v: Reals, phi: Reals) -> Reals {
    var kick = potential_kick(v, phi);
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        kick[field] = mad(plan.fields[field].gradient, laplacian(field, site, v[field]), kick[field]);
    }
    return kick;
}

// What the right-hand side makes of v.
fn image(site: u32, v: Reals, old: Site) -> Reals {
    let kick = kick_at(site, v, old.phi);
    var next: Reals;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        next[field] = drifted(field, old.phi[field], add(old.psi[field], kick[field]));
    }
    return next;
}

// The next iterate, but for its momentum. It notes the largest residuals.
fn relaxed(site: u32, v: Reals, old: Site) -> Reals {
    var next = image(site, v, old);
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        let residual = sub(next[field], v[field]);
        next[field] = mad(real(plan.gain), residual, v[field]);
        largest[field].x = max(largest[field].x, magnitude_bits(residual));
        if FORMULA { // otherwise omitted
            largest[field].x = max(largest[field].x, max(undefined_bits(), outgrown_bits[field]));
        }
    }
    return next;
}

fn with_momentum(next: Real, v: Real, previous: Real) -> Real {
    return mad(real(plan.momentum), sub(v, previous), next);
}

fn finished(site: u32, v: Reals, old: Site) -> Site {
    return kicked(kick_at(site, v, old.phi), old);
}

// φ′ and ψ′. It notes the largest of each.
fn kicked(kick: Reals, old: Site) -> Site {
    var next: Site;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        let psi = add(old.psi[field], twice(kick[field]));
        let phi = drifted(field, old.phi[field], add(old.psi[field], psi));
        next.phi[field] = settle(phi, plan.fields[field].least_phi);
        next.psi[field] = settle(psi, plan.fields[field].least_psi);
        largest[field] = max(largest[field], vec2(magnitude_bits(next.phi[field]), magnitude_bits(next.psi[field])));
    }
    if FORMULA { // otherwise omitted
        largest[0].x = max(largest[0].x, undefined_bits());
    }
    return next;
}
