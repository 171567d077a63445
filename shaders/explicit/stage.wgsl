// One stage, from one copy of the fields to the other:
//
//     φ += lead·ψ      F = gradient·Lφ + pull      ψ += b₁F      ψ += b₂F      φ += drift·ψ
//
// The host supplies `program(site)`, with the pulls, the energy and what damped kicks need. There is
// a lead, and then no drift, only where the fields drive the expansion. That of a coupled field is a matrix.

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

var<private> lead: Number;
var<private> matrices: array<Number, MATRIX_COLUMNS + 4u>;
var<private> ranks: array<u32, ARRAYS>;
var<workgroup> pooled_ranks: array<atomic<u32>, ARRAYS>;
var<workgroup> is_due: bool;

fn place(copy: u32, field: u32, site: u32) -> u32 { return (copy * STEPPED_FIELDS + field) * part.field_stride + site; }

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

fn old_psi(field: u32, site: u32) -> Number { return from_unit(psi[place(part.turn, field, site)], old_unit(2u * field + 1u)); }

fn old_phi(field: u32, site: u32) -> Number { return from_unit(phi[place(part.turn, field, site)], old_unit(2u * field)); }

// COUPLED has the place of each field's matrix, or their count. Beside a coupled field, the tensor modes have one too.
fn is_coupled(field: u32) -> bool { return 4u * COUPLED[field] < MATRIX_COLUMNS; }

fn by_matrix(field: u32, site: u32, variable: u32) -> Number {
    let first = 4u * COUPLED[field] + 2u * variable;
    return op_mul_add(matrices[first + 1u], old_psi(field, site), op_mul(matrices[first], old_phi(field, site)));
}

fn led_phi(field: u32, site: u32) -> Number {
    if is_coupled(field) {
        return by_matrix(field, site, 0u);
    }
    return op_mul_add(lead, old_psi(field, site), old_phi(field, site));
}

// The parameters of `program` end the row, and its constants follow.
fn given(index: u32) -> Checked {
    if index < PARAMETERS {
        return Checked(column(COLUMNS - PARAMETERS + index), false);
    }
    return Checked(constant(constants[index - PARAMETERS]), false);
}

// What a run that stopped here would have stored.
fn as_stored(x: Number, unit: i32) -> Number {
    @if(F64) return x;
    @if(!F64) return chosen(from_unit(to_unit(x, unit), unit), x, attains(x, unit + 120));
}

fn add_term(index: u32, term: Number) { add_to_fixed_sum(index, mantissa_in(term), exponent_in(term)); }

// The φ of the kick as it would be stored, in `phi_unit`.
fn phi_at(field: u32, site: u32) -> Real {
    @if(DRIVEN) return to_unit(led_phi(field, site), phi_unit(field));
    @if(!DRIVEN) return phi[place(part.turn, field, site)];
}

fn phi_unit(field: u32) -> i32 { return select(old_unit(2u * field), scales.units[2u * field].after, DRIVEN); }

fn load_phi(field: u32, site: u32) -> Checked { return Checked(from_unit(phi_at(field, site), phi_unit(field)), false); }

fn laplacian(field: u32, site: u32) -> Number {
    let centre = phi_at(field, site);
    var sum = real(0.0);
    @unroll for (var axis = 0u; axis < AXES; axis++) {
        @unroll for (var j = 0u; j < RADIUS; j++) {
            if (REACH & (1u << j)) != 0u {
                let ahead = phi_at(field, neighbour(site, axis, i32(j + 1u)));
                let behind = phi_at(field, neighbour(site, axis, -i32(j + 1u)));
                @if(F64) let difference = mad(real(-2.0), centre, add(ahead, behind));
                @if(!F64) let difference = second_difference(ahead, centre, behind);
                let weight = scales.weights[4u * axis + j].value;
                sum = select(mad(weight, difference, sum), mul(weight, difference), axis + j == 0u);
            }
        }
    }
    return from_unit(sum, phi_unit(field) + scales.weight_exponent);
}

// ψ after a kick of `push` with the friction z. `first` is (eᶻ − 1)/z, and `second` (eᶻ − 1 − z)/z². What
// the friction takes from ψ² is added to `lost`.
fn damped(momentum: Number, push: Number, z: Number, first: Number, second: Number, lost: ptr<function, Number>) -> Number {
    let drag = op_mul(z, momentum);
    let change = op_mul(first, op_add(drag, push));
    let half = op_sub(op_mul(op_mul(second, push), push), op_mul(op_mul(first, drag), momentum));
    *lost = op_add(*lost, op_sub(op_add(half, half), op_mul(change, change)));
    return op_add(momentum, change);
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

    lead = column(LEAD);
    @unroll for (var index = 0u; index < MATRIX_COLUMNS; index++) {
        matrices[index] = column(COLUMNS - MATRIX_COLUMNS + index);
    }
    let gradient = column(GRADIENT);
    let potential = negated(column(POTENTIAL));
    let dilution = column(DILUTION);
    let first_kick = column(KICKS);
    let second_kick = column(KICKS + 1u);
    let drift = column(DRIFT);
    let sites = walk(group, thread);
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let pulls = program(site);
        var kinetic = ZERO;
        var virial = ZERO;
        var first_loss = ZERO;
        var second_loss = ZERO;
        @unroll for (var field = 0u; field < STEPPED_FIELDS; field++) {
            let here = load_phi(field, site).value;
            let lattice = op_mul(gradient, laplacian(field, site));
            let force = op_mul_add(chosen(gradient, potential, field < FIELDS), pulls[field].value, lattice);
            let psi_unit = scales.units[2u * field + 1u].after;
            var kicked = old_psi(field, site);
            if is_coupled(field) {
                kicked = by_matrix(field, site, 1u);
            }
            if DAMPED_STAGE && field < FIELDS {
                @if(DAMPED_STAGE) {
                    let at = STEPPED_FIELDS + 1u;
                    kicked = damped(kicked, op_mul(first_kick, force), pulls[at].value, pulls[at + 1u].value, pulls[at + 2u].value, &first_loss);
                    kicked = as_stored(kicked, psi_unit);
                    kicked = damped(kicked, op_mul(second_kick, force), pulls[at + 3u].value, pulls[at + 4u].value, pulls[at + 5u].value, &second_loss);
                }
            } else {
                kicked = as_stored(op_mul_add(first_kick, force, kicked), psi_unit);
                kicked = op_mul_add(second_kick, force, kicked);
            }
            @if(DRIVEN) let drifted = led_phi(field, site);
            @if(!DRIVEN) let drifted = op_mul_add(drift, kicked, here);
            phi[place(1u - part.turn, field, site)] = to_unit(drifted, scales.units[2u * field].after);
            psi[place(1u - part.turn, field, site)] = to_unit(kicked, psi_unit);
            note(2u * field, drifted, false);
            note(2u * field + 1u, kicked, pulls[field].undefined);
            if SUMMING & (field < FIELDS) {
                kinetic = op_mul_add(op_mul(kicked, dilution), kicked, kinetic);
                virial = op_mul_add(here, lattice, virial);
            }
            if is_coupled(field) && field < FIELDS {
                let first = min(STAGE_SUMS + 3u * COUPLED[field], FIXED_SUMS - 3u);
                let speed = op_mul(kicked, dilution);
                add_term(first, op_mul(here, here));
                add_term(first + 1u, op_mul(here, speed));
                add_term(first + 2u, op_mul(kicked, speed));
            }
        }
        @if(SUMMING) {
            let energy = pulls[STEPPED_FIELDS];
            note(1u, ZERO, energy.undefined | pulls[OUTPUTS - 1u].undefined);
            add_term(0u, kinetic);
            add_term(1u, virial);
            add_term(2u, energy.value);
            @if(DAMPED_STAGE) add_term(3u, op_mul(first_loss, dilution));
            @if(DAMPED_STAGE) add_term(4u, op_mul(second_loss, dilution));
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
