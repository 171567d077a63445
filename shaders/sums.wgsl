// One thread's share of the sums, in the plan's units and with no coefficients, which the host
// applies. `records.rs` reads them in this order. All but the potential's are there for each field.

const KINETIC = 0u;
const GRADIENT = FIELDS;
const CENTRAL_GRADIENT = 2u * FIELDS;
const SQUARE = 3u * FIELDS;
// Only the pointwise stepper has this one.
const MOMENTUM_GRADIENT = 4u * FIELDS;
const POTENTIAL = QUADRATIC_SUMS * FIELDS;
// A formula's sum is in a unit of its own, whose `rank` is a maximum.
const POTENTIAL_RANK = POTENTIAL + 1u;
const RIPPLE = ENERGY_SUMS;
const TOTAL = RIPPLE + FIELDS;
// Of how far |φ| is below its largest, and of the square of that. Unlike φ and φ², these keep the
// spread of a nearly uniform field.
const SHORTFALL = RIPPLE + 2u * FIELDS;
const SQUARED_SHORTFALL = RIPPLE + 3u * FIELDS;
const MAXIMUM = RIPPLE + 4u * FIELDS;
const NEGATED_MINIMUM = RIPPLE + 5u * FIELDS;

var<private> sums: array<Real, SUMS>;

// |φ| is at most 1 in the plan's units.
fn empty_sum(index: u32) -> Real {
    return real(select(0.0, -2.0, index >= MAXIMUM));
}

fn combine(index: u32, a: Real, b: Real) -> Real {
    return select(add(a, b), larger(a, b), (index >= MAXIMUM) | (FORMULA & (index == POTENTIAL_RANK)));
}

// What the site at hand counts for.
@if(RADIAL) var<private> site_weight: Real;

fn weighted(x: Real) -> Real {
    @if(RADIAL) return mul(site_weight, x);
    @if(!RADIAL) return x;
}

fn add_square(index: u32, x: Real) {
    sums[index] = mad(weighted(x), x, sums[index]);
}

fn clear_sums() {
    @unroll for (var index = 0u; index < SUMS; index++) {
        sums[index] = empty_sum(index);
    }
}
