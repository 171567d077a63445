// The built-in potential of one field at one site: a mass, powers and a cosine.

import form;
import real::sinc;

// A force of per_v · v + rest. Only even powers have a rest.
struct Force {
    per_v: Real,
    rest: Real,
}

// |v|^(p−1)
fn midpoint_power(p: u32, v: Real) -> Real {
    let square = mul(v, v);
    var product = select(square, magnitude(v), p % 2u == 0u);
    for (var power = 3u; power < p; power += 2u) {
        product = mul(product, square);
    }
    return product;
}

// (|a|^(p+1) − |b|^(p+1))/(a − b) with a + b = 2v, halved for odd p, and free of cancellation.
fn discrete_gradient(p: u32, v: Real, b: Real) -> Force {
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
    var force = Force(series, real(0.0));
    if p % 2u == 0u {
        // (a + b)/(|a| + |b|) is ±1 except where the field crosses zero.
        var ratio = real(sign(single(v)));
        if times(single(a), single(b)) < 0.0 {
            ratio = div(twice(v), add(magnitude(a), magnitude(b)));
        }
        force = Force(mul(twice(series), magnitude(a)), mul(ratio, mul(b_power, b_square)));
    }
    return force;
}

fn power_force(p: u32, v: Real, phi: Real) -> Force {
    if uses_midpoint() {
        return Force(midpoint_power(p, v), real(0.0));
    }
    return discrete_gradient(p, v, phi);
}

// The discrete gradient of scale² (1 − cos(φ/scale)), over v.
fn cosine_force(v: Real, phi: Real) -> Real {
    return mul(sinc_pi(mul(plan.half_turns, v)), sinc_pi(mul(plan.half_turns, sub(v, phi))));
}

// −w(3) D(φ, 2v − φ)
fn potential_kick(v: Reals, phi: Reals) -> Reals {
    var sum = Force(-plan.mass, real(0.0));
    var has_rest = false;
    @unroll for (var term = 0u; term < TERMS; term++) {
        let force = power_force(power_of(term), v[0], phi[0]);
        sum.per_v = mad(-plan.terms[term].force, force.per_v, sum.per_v);
        if power_of(term) % 2u == 0u {
            sum.rest = mad(-plan.terms[term].force, force.rest, sum.rest);
            has_rest = true;
        }
    }
    @if(COSINE) {
        sum.per_v = mad(-plan.cosine, cosine_force(v[0], phi[0]), sum.per_v);
    }
    return Reals(select(mul(sum.per_v, v[0]), mad(sum.per_v, v[0], sum.rest), has_rest));
}

// One sum for each term but the mass.
fn add_potential_energy(fields: Reals) {
    let phi = fields[0];
    @if(COSINE) {
        // The square of this is 2 scale² (1 − cos(φ/scale)).
        let chord = mul(phi, sinc_pi(mul(plan.half_turns, phi) * 0.5));
        add_square(POTENTIAL, chord);
    }
    @unroll for (var term = 0u; term < TERMS; term++) {
        let index = POTENTIAL + u32(COSINE) + term;
        sums[index] = mad(mul(phi, phi), midpoint_power(power_of(term), phi), sums[index]);
    }
}

fn add_fixed_term(index: u32, coefficient: Wide, sum: Real, unit: i32) {
    @if(DRIVEN) add_to_fixed_sum(index, mul(coefficient.mantissa, sum), coefficient.exponent + unit);
}

// Takes the sums of one site.
fn add_fixed_potential() {
    let unit = plan.fields[0].phi_unit;
    add_fixed_term(MASS_FIXED_SUM, run.mass_squared, sums[SQUARE], 2 * unit - 1);
    @if(COSINE) {
        add_fixed_term(POTENTIAL_FIXED_SUM, run.cosine_curvature, sums[POTENTIAL], 2 * unit - 1);
    }
    @unroll for (var term = 0u; term < TERMS; term++) {
        let sum = sums[POTENTIAL + u32(COSINE) + term];
        add_fixed_term(POTENTIAL_FIXED_SUM, run.terms[term].energy, sum, unit * i32(power_of(term) + 1u));
    }
}
