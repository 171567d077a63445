// Many steps of a small lattice in one dispatch. Each workgroup makes one run, with φ and ψ in its
// threads' registers, and in workgroup memory whatever their neighbours need. Every thread steers for
// itself and all come to the same verdict, but barriers follow only what `agreed` hands round.

import energy;
import plan;
import reduce;
@if(POINTWISE) import resident::pointwise;
@if(!POINTWISE) import resident::implicit;

@group(0) @binding(0) var<storage, read> runs: array<Run>;
@group(0) @binding(1) var<storage, read> table: array<Substep>;
@group(0) @binding(2) var<storage, read_write> states: array<State>;
// For each run: φ and ψ of each field in turn, and then the means and their last changes.
@group(0) @binding(3) var<storage, read_write> arrays: array<Real>;
@group(0) @binding(4) var<storage, read_write> records: array<Record>;

// Those of one array, whose fields lie one after another.
const VALUES = FIELDS * SITES;

// Two arrays, and room for the sums between solves.
var<workgroup> scratch: array<Real, SCRATCH>;
// For each field, three pairs in rotation: one being filled, one being read, one being cleared.
var<workgroup> maxima: array<atomic<u32>, 6u * FIELDS>;
var<workgroup> agreement: u32;

var<private> member: u32;
var<private> run: Run;
var<private> state: State;
var<private> plan: Plan;
var<private> own: array<Site, SLOTS>;
// Where in `scratch` the neighbours are.
var<private> input: u32;
var<private> turn: u32;

// Indexing `run` would force all of it out of the registers.
fn stored_constant(index: u32) -> Wide { return runs[member].constants[index]; }

fn layer_offset() -> u32 { return 0u; }

fn midpoint_at(field: u32, site: u32) -> Real { return scratch[input + field * SITES + site]; }
fn phi_at(field: u32, site: u32) -> Real { return scratch[field * SITES + site]; }
fn psi_at(field: u32, site: u32) -> Real { return scratch[VALUES + field * SITES + site]; }

fn own_fields(slot: u32) -> Site {
    var fields = own[slot];
    @unroll for (var field = 0u; field < FIELDS; field++) {
        fields.phi[field] = phi_in_plan_units(field, fields.phi[field]);
        fields.psi[field] = psi_in_plan_units(field, fields.psi[field]);
    }
    return fields;
}

fn put(first: u32, site: u32, values: Reals) {
    @unroll for (var field = 0u; field < FIELDS; field++) {
        scratch[first + field * SITES + site] = values[field];
    }
}

fn deliver(index: u32, total: Real) {
    records[state.first_record + state.records].sums[index] = total;
}

// WGSL lets a barrier depend only on what it can prove to be the same in every thread. This is one too.
fn agreed(thread: u32, value: u32) -> u32 {
    if thread == 0u {
        agreement = value;
    }
    return workgroupUniformLoad(&agreement);
}

// The first one or `both` of each field's maxima, over all threads. It holds a barrier.
fn share_largest(thread: u32, both: bool) -> Maxima {
    @unroll for (var field = 0u; field < FIELDS; field++) {
        atomicMax(&maxima[6u * field + turn], largest[field].x);
        if both {
            atomicMax(&maxima[6u * field + turn + 1u], largest[field].y);
        }
    }
    workgroupBarrier();
    var found: Maxima;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        found[field].x = atomicLoad(&maxima[6u * field + turn]);
        if both {
            found[field].y = atomicLoad(&maxima[6u * field + turn + 1u]);
        }
        if thread < 2u {
            atomicStore(&maxima[6u * field + (turn + 4u) % 6u + thread], 0u);
        }
    }
    turn = (turn + 2u) % 6u;
    return found;
}

fn take_sums(thread: u32, count: u32) {
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = slot * THREADS + thread;
        if site < SITES {
            put(0u, site, own_fields(slot).phi);
            @if(POINTWISE) put(VALUES, site, own_fields(slot).psi);
        }
    }
    workgroupBarrier();
    clear_sums();
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = slot * THREADS + thread;
        if site < SITES {
            let fields = own_fields(slot);
            add_energy(site, fields);
            if count == SUMS {
                add_diagnostics(site, fields);
            }
        }
    }
    workgroupBarrier();
    reduce(thread, count);
    if thread == 0u {
        records[state.first_record + state.records].heading = heading();
    }
    state.records++;
}

fn survey_sites(thread: u32) {
    @if(FORMULA) {
        largest = Maxima();
        @unroll for (var slot = 0u; slot < SLOTS; slot++) {
            if slot * THREADS + thread < SITES {
                locate(slot * THREADS + thread);
                take_survey(own_fields(slot));
            }
        }
        end_survey(share_largest(thread, true));
        state.passes += SURVEY_PASSES - 1u;
    }
}

fn total_fixed_sum(index: u32) -> FixedPointSum {
    var total: FixedPointSum;
    @if(DRIVEN) total = pooled(index);
    return total;
}

// The sites go through workgroup memory, so that this long code stands only once.
fn fixed_sum_sites(thread: u32) {
    @if(DRIVEN) {
        @unroll for (var slot = 0u; slot < SLOTS; slot++) {
            let site = slot * THREADS + thread;
            if site < SITES {
                put(0u, site, own_fields(slot).phi);
                put(VALUES, site, own_fields(slot).psi);
            }
        }
        workgroupBarrier();
        for (var site = thread; site < SITES; site += THREADS) {
            var fields: Site;
            @unroll for (var field = 0u; field < FIELDS; field++) {
                fields.phi[field] = phi_at(field, site);
                fields.psi[field] = psi_at(field, site);
            }
            add_fixed_energy(site, fields);
        }
        pool_fixed_sums(thread);
        let described = heading();
        let expansion_record = end_fixed_sum(table[state.first_substep + state.substep]);
        if thread == 0u {
            records[state.first_record + state.records].heading = described;
            records[state.first_record + state.records].expansion_record = expansion_record;
        }
        state.records++;
        // The pools are read by now.
        workgroupBarrier();
    }
}

const IDLE = 16u;
const WITH_LEDGER = 32u;

// The phase that is due, unless the table has ended or `last_pass` is reached.
fn agreed_work(thread: u32, last_pass: u32) -> u32 {
    let is_due = work_is_due() & (state.passes < last_pass);
    return agreed(thread, select(IDLE, state.phase + WITH_LEDGER * u32(enters_ledger()), is_due));
}

fn solves(due: u32) -> bool { return due % WITH_LEDGER <= RESIDUAL; }

// Solves until other work is due, and gives that. The stepper supplies `take_step`.
fn solve(thread: u32, first_due: u32, last_pass: u32) -> u32 {
    var due = first_due;
    loop {
        if (EXPANDS | MIXED) && due >= WITH_LEDGER {
            take_sums(thread, ENERGY_SUMS);
        }
        due = take_step(thread, due % WITH_LEDGER, last_pass);
        continuing { break if !solves(due); }
    }
    return due;
}

fn plan_next() {
    make_plan(table[state.first_substep + state.substep]);
}

fn load(first: u32, thread: u32) {
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = min(slot * THREADS + thread, SITES - 1u);
        @unroll for (var field = 0u; field < FIELDS; field++) {
            own[slot].phi[field] = arrays[first + 2u * field * SITES + site];
            own[slot].psi[field] = arrays[first + (2u * field + 1u) * SITES + site];
            @if(IMPLICIT) means[slot][field] = arrays[first + (2u * FIELDS + field) * SITES + site];
            @if(IMPLICIT) changes[slot][field] = unstowed(arrays[first + (3u * FIELDS + field) * SITES + site]);
        }
    }
    for (var index = thread; index < 6u * FIELDS; index += THREADS) {
        atomicStore(&maxima[index], 0u);
    }
    // No thread may store the state before every thread has loaded it.
    storageBarrier();
    workgroupBarrier();
}

fn store(first: u32, thread: u32) {
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = slot * THREADS + thread;
        if site < SITES {
            @unroll for (var field = 0u; field < FIELDS; field++) {
                arrays[first + 2u * field * SITES + site] = own[slot].phi[field];
                arrays[first + (2u * field + 1u) * SITES + site] = own[slot].psi[field];
                @if(IMPLICIT) arrays[first + (2u * FIELDS + field) * SITES + site] = means[slot][field];
                @if(IMPLICIT) arrays[first + (3u * FIELDS + field) * SITES + site] = stowed(changes[slot][field]);
            }
        }
    }
}

fn work(group: vec3<u32>, thread: u32) {
    member = group.x;
    run = runs[member];
    state = states[member];
    load(4u * VALUES * member, thread);

    let last_pass = state.passes + state.passes_a_dispatch;
    loop {
        plan_next();
        var due = agreed_work(thread, last_pass);
        if solves(due) {
            due = solve(thread, due, last_pass);
        }
        if FORMULA && due == SURVEY {
            survey_sites(thread);
        } else if DRIVEN && due == FIXED_SUM {
            fixed_sum_sites(thread);
        } else if due == MEASURE {
            take_sums(thread, SUMS);
            end_measurement();
        }
        continuing { break if due == IDLE; }
    }

    store(4u * VALUES * member, thread);
    state.dispatches_done += u32(loops_still_run());
    if thread == 0u {
        states[member] = state;
    }
}
