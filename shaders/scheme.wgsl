// One substep, at one site. Its unknowns are the fields' mean momenta w = (ψ′ + ψ)/2, which give
// their midpoints v = (φ′ + φ)/2:
//
//     v = φ + w(−3) w        kick(v) = w(1) L v − w(3) D(φ, 2v − φ)        w = ψ + kick(v)
//
//     ψ′ = ψ + 2 kick(v)        φ′ = φ + w(−3) (ψ + ψ′)

@if(DAMPED) import damping;

struct Site {
    phi: Reals,
    psi: Reals,
}

// Over this thread's sites: its maxima, and the most evaluations of the potential in a pointwise step.
var<private> largest: Maxima;
var<private> most_sweeps: u32;

fn phi_in_plan_units(field: u32, phi: Real) -> Real { return in_units(phi, plan.fields[field].phi_factor); }
fn psi_in_plan_units(field: u32, psi: Real) -> Real { return in_units(psi, plan.fields[field].psi_factor); }

// φ + w(−3) ψ
fn drifted(field: u32, phi: Real, psi: Real) -> Real {
    return mad(plan.fields[field].drift, psi, phi);
}

// The w that an implicit solve starts from. In a stiff potential ψ overshoots far up the wall.
fn first_guess(psi: Real) -> Real {
    return select(psi, real(0.0), FORMULA & (plan.surveyed != 0u));
}

// φ′ and ψ′. It notes the largest of each.
fn kicked(site: u32, kick: Reals, old: Site) -> Site {
    var next: Site;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        next.psi[field] = add(old.psi[field], twice(kick[field]));
        next.phi[field] = drifted(field, old.phi[field], add(old.psi[field], next.psi[field]));
    }
    @if(DAMPED) next.psi = damped(site, next.psi);
    @unroll for (var field = 0u; field < FIELDS; field++) {
        next.phi[field] = settle(next.phi[field], plan.fields[field].least_phi);
        next.psi[field] = settle(next.psi[field], plan.fields[field].least_psi);
        largest[field] = max(largest[field], vec2(magnitude_bits(next.phi[field]), magnitude_bits(next.psi[field])));
    }
    return next;
}
