// One stage. The host supplies `program(site)`: the `Update` of `model/explicit/update.rs`, in terms of the
// loads below.
//
// In a LED stage, each pair first makes its drift, as it is loaded. IN_PLACE, `drift.wgsl` moves φ instead.

import explicit::state;
import lattice;
import position;

@group(0) @binding(7) var<storage, read_write> partials: array<array<FixedPointSum, FIXED_SUMS>>;

// The `order` of the largest value that this thread has given each array.
var<private> orders: array<u32, ARRAYS>;
var<workgroup> pooled_ranks: array<atomic<u32>, ARRAYS>;
var<workgroup> is_due: bool;

const UNDEFINED_ORDER = 0xffffffffu;

// Plain f32 makes its constants once, and the factor that takes a Laplacian out of its unit.
var<private> held_constants: array<Number, HELD_CONSTANTS + 1u>;
var<private> laplacian_factor: Real;

fn load_psi(pair: u32, site: u32) -> Checked {
    if LED && has_a_matrix(pair) {
        return Checked(by_matrix(pair, site, 1u), false);
    }
    return Checked(old_psi(pair, site), false);
}

fn given(index: u32) -> Checked {
    if index < PARAMETERS {
        return Checked(parameters[index], false);
    } else if index < PARAMETERS + HELD_CONSTANTS {
        return Checked(held_constants[index - PARAMETERS], false);
    }
    return Checked(constant(constants[index - PARAMETERS]), false);
}

// What a run that stopped here would have stored in the array with this `index`.
fn op_stored(x: Number, index: u32) -> Number {
    let unit = new_unit(index);
    @if(PLAIN) return x;
    @if(!PLAIN) return chosen(from_unit(to_unit(x, unit), unit), x, attains(x, unit + 120));
}

// The φ of the kick as it would be stored, in `phi_unit`.
fn phi_at(pair: u32, site: u32) -> Real {
    @if(LED) return to_unit(drifted_phi(pair, site), phi_unit(pair));
    @if(!LED) return phi[place(old_copy, pair, site)];
}

fn phi_unit(pair: u32) -> i32 { return select(old_unit(2u * pair), new_unit(2u * pair), LED); }

fn load_phi(pair: u32, site: u32) -> Checked { return Checked(from_unit(phi_at(pair, site), phi_unit(pair)), false); }

fn phi_beside(pair: u32, site: u32, axis: u32, distance: i32) -> Real {
    return mirrored(phi_at(pair, neighbour(site, axis, distance)), site, axis, distance);
}

fn load_laplacian(pair: u32, site: u32) -> Checked {
    let centre = phi_at(pair, site);
    var sum = real(0.0);
    @unroll for (var axis = 0u; axis < AXES; axis++) {
        @unroll for (var j = 0u; j < RADIUS; j++) {
            if (REACH & (1u << j)) != 0u {
                let ahead = phi_beside(pair, site, axis, i32(j + 1u));
                let behind = phi_beside(pair, site, axis, -i32(j + 1u));
                @if(F64) let difference = mad(real(-2.0), centre, add(ahead, behind));
                @if(!F64) let difference = second_difference(ahead, centre, behind);
                let weight = scales.weights[4u * axis + j].value;
                sum = select(mad(weight, difference, sum), mul(weight, difference), axis + j == 0u);
            }
        }
    }
    @if(BOUNDED) return Checked(sum * laplacian_factor, false);
    @if(!BOUNDED) return Checked(from_unit(sum, phi_unit(pair) + scales.weight_exponent), false);
}

fn note(index: u32, x: Number, lacking: bool) {
    orders[index] = max(orders[index], select(order(x), UNDEFINED_ORDER, lacking));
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

// Only a whole run's sums go to fixed point, which is costly. A run lies within one layer, so blocks and
// ranks do not change it.
fn take_run(sites: vec2<u32>) {
    var run_sums: array<Number, FIXED_SUMS>;
    @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
        run_sums[index] = ZERO;
    }
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let results = program(site);
        @unroll for (var pair = 0u; pair < STEPPED_PAIRS; pair++) {
            @if(LED) let new_phi = drifted_phi(pair, site);
            @if(DRIFTS_AFTER) let new_phi = results[STEPPED_PAIRS + pair].value;
            @if(!LED) @if(!DRIFTS_AFTER) let new_phi = old_phi(pair, site);
            let new_psi = results[pair];
            @if(!IN_PLACE) phi[place(new_copy, pair, site)] = to_unit(new_phi, new_unit(2u * pair));
            psi[place(new_copy, pair, site)] = to_unit(new_psi.value, new_unit(2u * pair + 1u));
            note(2u * pair, new_phi, false);
            note(2u * pair + 1u, new_psi.value, new_psi.undefined);
        }
        @if(SUMMING) {
            @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
                let term = results[FIRST_TERM + index];
                note(1u, ZERO, term.undefined);
                run_sums[index] = op_add(run_sums[index], term.value);
            }
        }
    }
    @if(SUMMING) {
        @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
            add_to_fixed_sum(index, mantissa_in(run_sums[index]), exponent_in(run_sums[index]));
        }
    }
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

    load_row();
    @unroll for (var index = 0u; index < HELD_CONSTANTS; index++) {
        held_constants[index] = constant(constants[index]);
    }
    @if(BOUNDED) laplacian_factor = rounded(two_to(USUAL_UNIT + scales.weight_exponent));
    @if(!SEVERAL_RUNS) take_run(walk(group, thread));
    @if(SEVERAL_RUNS) {
        for (var taken = 0u; taken < RUNS; taken++) {
            take_run(run_of(group, thread, taken));
        }
    }

    @unroll for (var index = 0u; index < ARRAYS; index++) {
        let found = orders[index];
        atomicMax(&pooled_ranks[index], select(rank_of_order(found), UNDEFINED_RANK, found == UNDEFINED_ORDER));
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
