// What one site adds to the sums.

fn rise(site: u32, axis: u32, distance: i32, phi: Real) -> Real {
    return sub(phi_at(neighbour(site, axis, distance)), phi);
}

fn add_gradients(site: u32, phi: Real) {
    for (var axis = 0u; axis < AXES; axis++) { // unrolled
        for (var j = 0u; j < RADIUS; j++) { // unrolled
            if reaches(j + 1u) {
                let forward = rise(site, axis, i32(j + 1u), phi);
                sums[GRADIENT] = mad(run.weights[4u * axis + j].value, mul(forward, forward), sums[GRADIENT]);
            }
        }
        let central = rise(site, axis, 1, phi_at(neighbour(site, axis, -1)));
        sums[CENTRAL_GRADIENT] = mad(run.central_weights[axis].value, mul(central, central), sums[CENTRAL_GRADIENT]);
    }
}

fn add_energy(site: u32, fields: Site) {
    let phi = fields.phi;
    sums[KINETIC] = mad(fields.psi, fields.psi, sums[KINETIC]);
    add_gradients(site, phi);
    sums[SQUARE] = mad(phi, phi, sums[SQUARE]);
    for (var term = 0u; term < COSINES; term++) { // unrolled
        // The square of this is 2 scale² (1 − cos(φ/scale)).
        let chord = mul(phi, sinc_pi(mul(plan.half_turns, phi) * 0.5));
        sums[COSINE] = mad(chord, chord, sums[COSINE]);
    }
    for (var term = 0u; term < TERMS; term++) { // unrolled
        sums[FIRST_POWER + term] = mad(phi, midpoint_force(power_of(term), phi), sums[FIRST_POWER + term]);
    }
}

fn add_diagnostics(site: u32, phi: Real) {
    for (var axis = 0u; axis < AXES; axis++) { // unrolled
        let near = add(rise(site, axis, 1, phi), rise(site, axis, -1, phi));
        let far = add(rise(site, axis, 2, phi), rise(site, axis, -2, phi));
        let ripple = sub(far, near * 4.0);
        sums[RIPPLE] = mad(ripple, ripple, sums[RIPPLE]);
    }
    sums[TOTAL] = add(sums[TOTAL], phi);
    sums[MAXIMUM] = larger(sums[MAXIMUM], phi);
    sums[NEGATED_MINIMUM] = larger(sums[NEGATED_MINIMUM], -phi);
}
