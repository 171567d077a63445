// A formula at one site. The host supplies its programs `force`, `energy` and `survey`, which work
// in the user's units.

import formula::operations;

// Those of the site at hand along each axis.
@if(POSITIONAL) var<private> fractions: array<Number, 3>;

// What the latest kick has to report of each field; see `formula/plan.wgsl`.
var<private> outgrown_bits: array<u32, FIELDS>;

// This thread's share of ΣV, and whether V had no value at any of its sites.
var<private> potential_sum: Number = ZERO;
var<private> potential_undefined: bool;

var<workgroup> potential_rank: atomic<u32>;

// A kick this many powers of two beyond its room is still sure to stay finite.
const KICK_GRACE = 16;

fn undefined_bits() -> u32 { return select(0u, INFINITE_BITS, undefined); }

fn weight(wide: Wide) -> Number { return number(wide.mantissa, wide.exponent); }

fn in_users_units(values: Reals) -> Numbers {
    var numbers: Numbers;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        numbers[field] = number(values[field], plan.fields[field].phi_unit);
    }
    return numbers;
}

// −w(3) D(φ, 2v − φ)
fn potential_kick(v: Reals, phi: Reals) -> Reals {
    undefined = false;
    let gradient = force(in_users_units(v), in_users_units(phi));
    var kicks: Reals;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let kick = op_mul(weight(plan.potential), gradient[field]);
        let room = plan.fields[field].kick_room;
        kicks[field] = select(-as_real(kick, plan.fields[field].psi_unit), real(0.0), attains(kick, room + KICK_GRACE));
        outgrown_bits[field] = 0u;
        if attains(kick, room) {
            outgrown_bits[field] = OUTGROWN_BITS + rank(exponent_in(kick));
        }
    }
    return kicks;
}

// Notes each field's largest stiffness at the first iterate, φ, and the rank of its rounding error.
fn take_survey(old: Site) {
    @if(SURVEYS) {
        undefined = false;
        let bounds = survey(in_users_units(old.phi), in_users_units(old.phi));
        let weights = op_mul(weight(plan.drift), weight(plan.potential));
        @unroll for (var field = 0u; field < FIELDS; field++) {
            let stiffness = op_min(op_mul(weights, bounds[2u * field]), whole(BELIEVED_STIFFNESS));
            let noise = op_mul(weights, bounds[2u * field + 1u]);
            let found = vec2(magnitude_bits(as_real(stiffness, 0)), rank(exponent_in(noise)));
            largest[field] = max(largest[field], max(found, vec2(undefined_bits())));
        }
    }
}

fn add_potential_energy(phi: Reals) {
    undefined = false;
    let old = in_users_units(phi);
    @if(!RADIAL) potential_sum = op_add(potential_sum, energy(old, old)[0]);
    @if(RADIAL) potential_sum = op_mul_add(number(site_weight, 0), energy(old, old)[0], potential_sum);
    potential_undefined |= undefined;
}

// Moves every thread's ΣV to its `sums`, in the unit of the largest.
fn agree_on_potential_unit(thread: u32) {
    if thread == 0u {
        atomicStore(&potential_rank, 0u);
    }
    workgroupBarrier();
    let own = rank(exponent_in(potential_sum));
    atomicMax(&potential_rank, select(own, UNDEFINED_RANK, potential_undefined));
    workgroupBarrier();
    let agreed = atomicLoad(&potential_rank);
    sums[POTENTIAL] = rescale(select(mantissa_in(potential_sum), real(0.0), own == 0u), two_to(i32(own) - i32(agreed)));
    sums[POTENTIAL_RANK] = real(f32(agreed));
    potential_sum = ZERO;
    potential_undefined = false;
}

// Takes the V of one site.
fn add_fixed_potential() {
    @if(DRIVEN) {
        let mantissa = select(mantissa_in(potential_sum), real(1.0), potential_undefined);
        add_to_fixed_sum(POTENTIAL_FIXED_SUM, mantissa, select(exponent_in(potential_sum), i32(UNDEFINED_RANK), potential_undefined));
        potential_sum = ZERO;
        potential_undefined = false;
    }
}
