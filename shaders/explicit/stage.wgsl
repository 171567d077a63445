// One stage, from one copy of the state to the other. The host supplies `program(site)`: the `Update` of
// `model/explicit/update.rs`, in terms of the loads below.
//
// In a LED stage, each pair first makes the drift that LEADS it, as it is loaded.

import explicit::table;
import grid::sites;
import lattice;
import position;

@group(0) @binding(2) var<storage, read> table: array<Wide>;
@group(0) @binding(3) var<storage, read_write> progress: Progress;
@group(0) @binding(4) var<uniform> scales: Scales;
@group(0) @binding(5) var<storage, read_write> phi: array<Real>;
@group(0) @binding(6) var<storage, read_write> psi: array<Real>;
@group(0) @binding(7) var<storage, read_write> partials: array<array<FixedPointSum, FIXED_SUMS>>;

var<private> parameters: array<Number, PARAMETERS>;
var<private> ranks: array<u32, ARRAYS>;
var<workgroup> pooled_ranks: array<atomic<u32>, ARRAYS>;
var<workgroup> is_due: bool;

fn place(copy: u32, pair: u32, site: u32) -> u32 { return (copy * STEPPED_PAIRS + pair) * part.field_stride + site; }

// f64 needs no units.
fn from_unit(x: Real, unit: i32) -> Number {
    @if(F64) return x;
    @if(!F64) return number(x, unit);
}

fn to_unit(x: Number, unit: i32) -> Real {
    @if(F64) return x;
    @if(!F64) return settle(as_real(x, unit), two_to(LEAST_EXPONENT));
}

fn old_unit(index: u32) -> i32 { return select(scales.units[index].after, scales.units[index].before, row == 0u); }

fn old_psi(pair: u32, site: u32) -> Number { return from_unit(psi[place(part.turn, pair, site)], old_unit(2u * pair + 1u)); }

fn old_phi(pair: u32, site: u32) -> Number { return from_unit(phi[place(part.turn, pair, site)], old_unit(2u * pair)); }

// φ or ψ, as the `variable` says, from the matrix that leads the pair.
fn by_matrix(pair: u32, site: u32, variable: u32) -> Number {
    let first = min(LEADS[pair] + 2u * variable, PARAMETERS - 2u);
    return op_mul_add(parameters[first + 1u], old_psi(pair, site), op_mul(parameters[first], old_phi(pair, site)));
}

fn has_a_matrix(pair: u32) -> bool { return LED && IS_A_MATRIX[pair] != 0u; }

fn led_phi(pair: u32, site: u32) -> Number {
    if has_a_matrix(pair) {
        return by_matrix(pair, site, 0u);
    }
    return op_mul_add(parameters[LEADS[pair]], old_psi(pair, site), old_phi(pair, site));
}

fn load_psi(pair: u32, site: u32) -> Checked {
    if has_a_matrix(pair) {
        return Checked(by_matrix(pair, site, 1u), false);
    }
    return Checked(old_psi(pair, site), false);
}

fn given(index: u32) -> Checked {
    if index < PARAMETERS {
        return Checked(parameters[index], false);
    }
    return Checked(constant(constants[index - PARAMETERS]), false);
}

// What a run that stopped here would have stored in the array with this `index`.
fn op_stored(x: Number, index: u32) -> Number {
    let unit = scales.units[index].after;
    return chosen(from_unit(to_unit(x, unit), unit), x, attains(x, unit + 120));
}

fn add_term(index: u32, term: Number) { add_to_fixed_sum(index, mantissa_in(term), exponent_in(term)); }

// The φ of the kick as it would be stored, in `phi_unit`.
fn phi_at(pair: u32, site: u32) -> Real {
    @if(LED) return to_unit(led_phi(pair, site), phi_unit(pair));
    @if(!LED) return phi[place(part.turn, pair, site)];
}

fn phi_unit(pair: u32) -> i32 { return select(old_unit(2u * pair), scales.units[2u * pair].after, LED); }

fn load_phi(pair: u32, site: u32) -> Checked { return Checked(from_unit(phi_at(pair, site), phi_unit(pair)), false); }

fn load_laplacian(pair: u32, site: u32) -> Checked {
    let centre = phi_at(pair, site);
    var sum = real(0.0);
    @unroll for (var axis = 0u; axis < AXES; axis++) {
        @unroll for (var j = 0u; j < RADIUS; j++) {
            if (REACH & (1u << j)) != 0u {
                let ahead = phi_at(pair, neighbour(site, axis, i32(j + 1u)));
                let behind = phi_at(pair, neighbour(site, axis, -i32(j + 1u)));
                @if(F64) let difference = mad(real(-2.0), centre, add(ahead, behind));
                @if(!F64) let difference = second_difference(ahead, centre, behind);
                let weight = scales.weights[4u * axis + j].value;
                sum = select(mad(weight, difference, sum), mul(weight, difference), axis + j == 0u);
            }
        }
    }
    return Checked(from_unit(sum, phi_unit(pair) + scales.weight_exponent), false);
}

fn note(index: u32, x: Number, lacking: bool) {
    ranks[index] = max(ranks[index], select(rank(exponent_in(x)), UNDEFINED_RANK, lacking));
}

// Whether the units could hold what the last stage made. If not, the batch halts for the host.
fn may_go_on() -> bool {
    var holds = true;
    for (var index = 0u; index < select(ARRAYS, 0u, row == 0u); index++) {
        let found = atomicLoad(&progress.ranks[(row - 1u) * ARRAYS + index]);
        holds &= (found == 0u) | ((found >= scales.units[index].least_rank) & (found <= scales.units[index].most_rank));
    }
    return holds;
}

fn work(group: vec3<u32>, thread: u32) {
    row = progress.next[part.turn];
    if thread == 0u {
        is_due = may_go_on();
        if group_index(group) == 0u {
            progress.next[1u - part.turn] = row + u32(is_due);
        }
    }
    for (var index = thread; index < ARRAYS; index += THREADS) {
        atomicStore(&pooled_ranks[index], 0u);
    }
    if !workgroupUniformLoad(&is_due) {
        return;
    }

    @unroll for (var index = 0u; index < PARAMETERS; index++) {
        parameters[index] = column(FIRST_PARAMETER + index);
    }
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let results = program(site);
        @unroll for (var pair = 0u; pair < STEPPED_PAIRS; pair++) {
            @if(LED) let new_phi = led_phi(pair, site);
            @if(!LED) let new_phi = results[STEPPED_PAIRS + pair].value;
            let new_psi = results[pair];
            phi[place(1u - part.turn, pair, site)] = to_unit(new_phi, scales.units[2u * pair].after);
            psi[place(1u - part.turn, pair, site)] = to_unit(new_psi.value, scales.units[2u * pair + 1u].after);
            note(2u * pair, new_phi, false);
            note(2u * pair + 1u, new_psi.value, new_psi.undefined);
        }
        @if(SUMMING) {
            @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
                let term = results[FIRST_TERM + index];
                note(1u, ZERO, term.undefined);
                add_term(index, term.value);
            }
        }
    }

    @unroll for (var index = 0u; index < ARRAYS; index++) {
        atomicMax(&pooled_ranks[index], ranks[index]);
    }
    workgroupBarrier();
    for (var index = thread; index < ARRAYS; index += THREADS) {
        atomicMax(&progress.ranks[row * ARRAYS + index], atomicLoad(&pooled_ranks[index]));
    }
    @if(SUMMING) {
        pool_fixed_sums(thread);
        for (var index = thread; index < FIXED_SUMS; index += THREADS) {
            partials[part.first_partial + group_index(group)][index] = pooled(index);
        }
    }
}
