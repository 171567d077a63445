// One thread's share of the sums, in the plan's units and with no coefficients, which the host
// applies. `records.rs` reads them in this order. The kernel supplies `phi_at(site)`.

const KINETIC = 0u;
const GRADIENT = 1u;
const CENTRAL_GRADIENT = 2u;
const SQUARE = 3u;
const COSINE = 4u;
const FIRST_POWER = COSINE + COSINES;
const RIPPLE = ENERGY_SUMS;
const TOTAL = RIPPLE + 1u;
const MAXIMUM = RIPPLE + 2u;
const NEGATED_MINIMUM = RIPPLE + 3u;

var<private> sums: array<Real, SUMS>;

// |φ| is at most 1 in the plan's units.
fn empty_sum(index: u32) -> Real {
    return real(select(0.0, -2.0, index >= MAXIMUM));
}

fn combine(index: u32, a: Real, b: Real) -> Real {
    return select(add(a, b), larger(a, b), index >= MAXIMUM);
}

fn clear_sums() {
    for (var index = 0u; index < SUMS; index++) { // unrolled
        sums[index] = empty_sum(index);
    }
}
