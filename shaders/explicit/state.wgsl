// The state as the passes of a stage see it. They go from one copy of it to the other, or IN_PLACE there
// is only one.

import explicit::table;
import grid::sites;

@group(0) @binding(2) var<storage, read> table: array<Wide>;
@group(0) @binding(3) var<storage, read_write> progress: Progress;
@group(0) @binding(4) var<uniform> scales: Scales;
@group(0) @binding(5) var<storage, read_write> phi: array<Real>;
@group(0) @binding(6) var<storage, read_write> psi: array<Real>;

// What a thread works out once: the row's parameters, and where the two copies start.
var<private> parameters: array<Number, PARAMETERS>;
var<private> old_copy: u32;
var<private> new_copy: u32;

fn load_row() {
    @unroll for (var index = 0u; index < PARAMETERS; index++) {
        parameters[index] = column(FIRST_PARAMETER + index);
    }
    // Without the pin, a compiler may do this again for every load.
    let length = select((STEPPED_PAIRS * part.field_stride) | hidden_zero, 0u, IN_PLACE);
    old_copy = part.turn * length;
    new_copy = length - old_copy;
}

fn place(copy: u32, pair: u32, site: u32) -> u32 { return copy + pair * part.field_stride + site; }

// f64 needs no units.
fn from_unit(x: Real, unit: i32) -> Number {
    @if(F64) return x;
    @if(!F64) return number(x, unit);
}

// Plain f32 has no values so small that the host could not hand them back.
fn to_unit(x: Number, unit: i32) -> Real {
    @if(F64) return x;
    @if(!F64) return select(settle(as_real(x, unit), two_to(LEAST_EXPONENT)), as_real(x, unit), PLAIN);
}

// The exponent of the unit in which the array with this `index` is stored, and that in which it was.
fn new_unit(index: u32) -> i32 { return select(scales.units[index].after, USUAL_UNIT, PLAIN); }
fn old_unit(index: u32) -> i32 { return select(new_unit(index), scales.units[index].before, !PLAIN && row == 0u); }

fn old_psi(pair: u32, site: u32) -> Number { return from_unit(psi[place(old_copy, pair, site)], old_unit(2u * pair + 1u)); }

fn old_phi(pair: u32, site: u32) -> Number { return from_unit(phi[place(old_copy, pair, site)], old_unit(2u * pair)); }

// φ or ψ, as the `variable` says, after a drift that is a matrix.
fn by_matrix(pair: u32, site: u32, variable: u32) -> Number {
    let first = min(DRIFTS[pair] + 2u * variable, PARAMETERS - 2u);
    return op_mul_add(parameters[first + 1u], old_psi(pair, site), op_mul(parameters[first], old_phi(pair, site)));
}

fn has_a_matrix(pair: u32) -> bool { return IS_A_MATRIX[pair] != 0u; }

fn drifted_phi(pair: u32, site: u32) -> Number {
    if has_a_matrix(pair) {
        return by_matrix(pair, site, 0u);
    }
    return op_mul_add(parameters[DRIFTS[pair]], old_psi(pair, site), old_phi(pair, site));
}
