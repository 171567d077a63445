// One implicit solve, at one site. Its unknown is the midpoint v = (φ′ + φ)/2:
//
//     kick(v) = w(1) L v − w(3) (m² v + λ N(2v − φ, φ))
//     v = φ + w(−3) (ψ + kick(v))        ψ′ = ψ + 2 kick(v)        φ′ = φ + w(−3) (ψ + ψ′)
//
// The kernel supplies `iterate_at(site)`.

struct Site {
    phi: Real,
    psi: Real,
}

fn in_plan_units(phi: Real, psi: Real) -> Site {
    return Site(rescale(phi, plan.phi_factor), rescale(psi, plan.psi_factor));
}

fn first_guess(old: Site) -> Real {
    return mad(plan.drift, old.psi, old.phi);
}

fn laplacian(site: u32, v: Real) -> Real {
    var sum = real(0.0);
    for (var axis = 0u; axis < AXES; axis++) { // unrolled
        for (var j = 0u; j < RADIUS; j++) { // unrolled
            if reaches(j + 1u) {
                let ahead = sub(iterate_at(neighbour(site, axis, i32(j + 1u))), v);
                let behind = sub(iterate_at(neighbour(site, axis, -i32(j + 1u))), v);
                sum = mad(run.weights[4u * axis + j].value, add(ahead, behind), sum);
            }
        }
    }
    return sum;
}

// |v|^(p−1) v
fn midpoint_force(p: u32, v: Real) -> Real {
    let square = mul(v, v);
    var force = mul(v, select(square, magnitude(v), p % 2u == 0u));
    for (var power = 3u; power < p; power += 2u) {
        force = mul(force, square);
    }
    return force;
}

// (|a|^(p+1) − |b|^(p+1))/(a − b) with a + b = 2v, halved for odd p, and free of cancellation.
fn discrete_gradient(p: u32, v: Real, b: Real) -> Real {
    let a = sub(twice(v), b);
    let a_square = mul(a, a);
    let b_square = mul(b, b);
    // Σ a^2k b^2(n−k) and b^2n, up to n = (p − 1)/2.
    var series = select(mad(a, a, b_square), real(1.0), p == 2u);
    var b_power = select(b_square, real(1.0), p == 2u);
    for (var power = 5u; power <= p; power += 2u) {
        b_power = mul(b_power, b_square);
        series = mad(series, a_square, b_power);
    }
    var force = mul(v, series);
    if p % 2u == 0u {
        // (a + b)/(|a| + |b|) is ±1 except where the field crosses zero.
        var ratio = real(sign(rough(v)));
        if times(rough(a), rough(b)) < 0.0 {
            ratio = div(twice(v), add(magnitude(a), magnitude(b)));
        }
        force = mad(twice(force), magnitude(a), mul(ratio, mul(b_power, b_square)));
    }
    return force;
}

fn power_force(p: u32, v: Real, phi: Real) -> Real {
    if uses_midpoint() {
        return midpoint_force(p, v);
    }
    return discrete_gradient(p, v, phi);
}

// The discrete gradient of scale² (1 − cos(φ/scale)).
fn cosine_force(v: Real, phi: Real) -> Real {
    let swing = sub(v, phi);
    return mul(mul(v, sinc_pi(mul(plan.half_turns, v))), sinc_pi(mul(plan.half_turns, swing)));
}

fn kick(site: u32, v: Real, phi: Real) -> Real {
    var sum = mul(-plan.mass, v);
    for (var term = 0u; term < TERMS; term++) { // unrolled
        sum = mad(-plan.terms[term].value, power_force(power_of(term), v, phi), sum);
    }
    for (var term = 0u; term < COSINES; term++) { // unrolled
        sum = mad(-plan.cosine, cosine_force(v, phi), sum);
    }
    return mad(plan.gradient, laplacian(site, v), sum);
}

// What the right-hand side makes of v.
fn image(site: u32, v: Real, old: Site) -> Real {
    return mad(plan.drift, add(old.psi, kick(site, v, old.phi)), old.phi);
}

fn residual_at(site: u32, v: Real, old: Site) -> Real {
    return sub(image(site, v, old), v);
}

fn relaxed(v: Real, residual: Real) -> Real {
    return mad(real(plan.gain), residual, v);
}

fn with_momentum(next: Real, v: Real, previous: Real) -> Real {
    return mad(real(plan.momentum), sub(v, previous), next);
}

fn finished(site: u32, v: Real, old: Site) -> Site {
    let psi = add(old.psi, twice(kick(site, v, old.phi)));
    let phi = mad(plan.drift, add(old.psi, psi), old.phi);
    return Site(settle(phi, plan.least_phi), settle(psi, plan.least_psi));
}

fn extent_bits(fields: Site) -> vec2<u32> {
    return vec2(magnitude_bits(fields.phi), magnitude_bits(fields.psi));
}
