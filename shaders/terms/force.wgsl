// The built-in potential of one field at one site: a mass, powers and a cosine.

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

// −w(3) D(φ, 2v − φ)
fn potential_kick(v: Reals, phi: Reals) -> Reals {
    var sum = mul(-plan.mass, v[0]);
    for (var term = 0u; term < TERMS; term++) { // unrolled
        sum = mad(-plan.terms[term].value, power_force(power_of(term), v[0], phi[0]), sum);
    }
    if COSINE { // otherwise omitted
        sum = mad(-plan.cosine, cosine_force(v[0], phi[0]), sum);
    }
    return Reals(sum);
}

// One sum for each term but the mass.
fn add_potential_energy(fields: Reals) {
    let phi = fields[0];
    if COSINE { // otherwise omitted
        // The square of this is 2 scale² (1 − cos(φ/scale)).
        let chord = mul(phi, sinc_pi(mul(plan.half_turns, phi) * 0.5));
        add_square(POTENTIAL, chord);
    }
    for (var term = 0u; term < TERMS; term++) { // unrolled
        let index = POTENTIAL + u32(COSINE) + term;
        sums[index] = mad(phi, midpoint_force(power_of(term), phi), sums[index]);
    }
}

fn tally_term(index: u32, coefficient: Wide, sum: Real, unit: i32) {
    add_to_tally(index, mul(coefficient.mantissa, sum), coefficient.exponent + unit); // only if DRIVEN
}

// Takes the sums of one site.
fn tally_potential() {
    let unit = plan.fields[0].phi_unit;
    tally_term(MASS_TALLY, run.mass_squared, sums[SQUARE], 2 * unit - 1);
    if COSINE { // otherwise omitted
        tally_term(POTENTIAL_TALLY, run.cosine_curvature, sums[POTENTIAL], 2 * unit - 1);
    }
    for (var term = 0u; term < TERMS; term++) { // unrolled
        let sum = sums[POTENTIAL + u32(COSINE) + term];
        tally_term(POTENTIAL_TALLY, run.terms[term].energy, sum, unit * i32(power_of(term) + 1u));
    }
}
