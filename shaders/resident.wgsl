// Many steps of a small lattice in one dispatch. Each workgroup makes one run, with φ and ψ in
// its threads' registers and the iterates in workgroup memory. Every thread steers for itself,
// and all come to the same verdict, so a sweep needs only one barrier.

@group(0) @binding(0) var<storage, read> runs: array<Run>;
@group(0) @binding(1) var<storage, read> table: array<Substep>;
@group(0) @binding(2) var<storage, read_write> states: array<State>;
// For each run: φ and ψ of each field in turn, and then the two iterates.
@group(0) @binding(3) var<storage, read_write> arrays: array<Real>;
@group(0) @binding(4) var<storage, read_write> records: array<Record>;

// Those of one iterate, whose fields lie one after another.
const VALUES = FIELDS * SITES;

// The two iterates, and room for the sums between solves.
var<workgroup> scratch: array<Real, SCRATCH>;
// For each field, three pairs in rotation: one being filled, one being read, one being cleared.
var<workgroup> maxima: array<atomic<u32>, 6u * FIELDS>;

var<private> member: u32;
var<private> run: Run;
var<private> state: State;
var<private> plan: Plan;
var<private> own: array<Site, SLOTS>;
var<private> source: u32;
var<private> turn: u32;

// Indexing `run` would force all of it out of the registers.
fn stored_constant(index: u32) -> Wide { return runs[member].constants[index]; }

fn iterate_at(field: u32, site: u32) -> Real { return scratch[source + field * SITES + site]; }
fn phi_at(field: u32, site: u32) -> Real { return scratch[field * SITES + site]; }
fn psi_at(field: u32, site: u32) -> Real { return scratch[VALUES + field * SITES + site]; }

fn own_fields(slot: u32) -> Site {
    var fields = own[slot];
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        fields.phi[field] = phi_in_plan_units(field, fields.phi[field]);
        fields.psi[field] = psi_in_plan_units(field, fields.psi[field]);
    }
    return fields;
}

fn put(first: u32, site: u32, values: Reals) {
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        scratch[first + field * SITES + site] = values[field];
    }
}

fn deliver(index: u32, total: Real) {
    records[state.first_record + state.records].sums[index] = total;
}

// The first one or `both` of each field's maxima, over all threads. It holds a barrier.
fn share_largest(thread: u32, both: bool) -> Maxima {
    for (var field = 0u; field < FIELDS; field++) { // unrolled
        atomicMax(&maxima[6u * field + turn], largest[field].x);
        if both {
            atomicMax(&maxima[6u * field + turn + 1u], largest[field].y);
        }
    }
    workgroupBarrier();
    var found: Maxima;
    for (var field = 0u; field < FIELDS; field++) { // unrolled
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
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            put(0u, site, own_fields(slot).phi);
            put(VALUES, site, own_fields(slot).psi); // only if POINTWISE
        }
    }
    workgroupBarrier();
    clear_sums();
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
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

fn begin_solve(thread: u32) {
    if enters_ledger() {
        take_sums(thread, ENERGY_SUMS);
    }
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            put(VALUES, site, first_guess(own_fields(slot)));
        }
    }
    workgroupBarrier();
}

fn sweep(thread: u32) {
    weigh_sweep();
    let output = state.sweeps % 2u * VALUES;
    source = VALUES - output;
    largest = Maxima();
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            let v = iterates_at(site);
            var next = relaxed(site, v, own_fields(slot));
            if plan.momentum != 0.0 {
                for (var field = 0u; field < FIELDS; field++) { // unrolled
                    next[field] = with_momentum(next[field], v[field], scratch[output + field * SITES + site]);
                }
            }
            put(output, site, next);
        }
    }
    judge_sweep(share_largest(thread, false));
}

fn finish(thread: u32) {
    source = state.solution * VALUES;
    largest = Maxima();
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            own[slot] = finished(site, iterates_at(site), own_fields(slot));
        }
    }
    end_substep(share_largest(thread, true), table[state.first_substep + state.substep].measure_after);
}

fn step_sites(thread: u32) {
    if POINTWISE { // otherwise omitted
        source = VALUES;
        largest = Maxima();
        most_sweeps = 0u;
        var next: array<Site, SLOTS>;
        for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
            let site = slot * THREADS + thread;
            if site < SITES {
                next[slot] = stepped(site, own_fields(slot));
            }
        }
        let found = share_largest(thread, true);
        largest[0].x = most_sweeps;
        let sweeps = share_largest(thread, false)[0].x;
        if end_attempt(found, sweeps, table[state.first_substep + state.substep].measure_after) {
            own = next;
        }
    }
}

fn survey_sites(thread: u32) {
    if FORMULA { // otherwise omitted
        largest = Maxima();
        for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
            if slot * THREADS + thread < SITES {
                take_survey(own_fields(slot));
            }
        }
        end_survey(share_largest(thread, true));
    }
}

fn total_tally(index: u32) -> Tally {
    var total: Tally;
    total = pooled(index); // only if DRIVEN
    return total;
}

// The sites go through workgroup memory, so that this long code stands only once.
fn tally_sites(thread: u32) {
    if DRIVEN { // otherwise omitted
        for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
            let site = slot * THREADS + thread;
            if site < SITES {
                put(0u, site, own_fields(slot).phi);
                put(VALUES, site, own_fields(slot).psi);
            }
        }
        workgroupBarrier();
        for (var site = thread; site < SITES; site += THREADS) {
            var fields: Site;
            for (var field = 0u; field < FIELDS; field++) { // unrolled
                fields.phi[field] = phi_at(field, site);
                fields.psi[field] = psi_at(field, site);
            }
            tally_energy(site, fields);
        }
        pool_tallies(thread);
        let described = heading();
        let epoch = end_tally(table[state.first_substep + state.substep]);
        if thread == 0u {
            records[state.first_record + state.records].heading = described;
            records[state.first_record + state.records].epoch = epoch;
        }
        state.records++;
        // The pools are read by now.
        workgroupBarrier();
    }
}

// Solves until another kind of pass is due, the table ends, or `last_pass` is reached.
fn solve(thread: u32, last_pass: u32) {
    loop {
        make_plan(table[state.first_substep + state.substep]);
        if state.phase == FIRST_SWEEP {
            begin_solve(thread);
            step_sites(thread);
        }
        if IMPLICIT { // otherwise omitted
            if state.phase <= SWEEP {
                loop {
                    sweep(thread);
                    continuing { break if (state.phase != SWEEP) | (state.passes >= last_pass); }
                }
            }
            if state.phase == FINISH {
                finish(thread);
            }
        }
        continuing {
            break if (state.phase != FIRST_SWEEP) | !work_is_due() | (state.passes >= last_pass);
        }
    }
}

fn load(first: u32, thread: u32) {
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = min(slot * THREADS + thread, SITES - 1u);
        for (var field = 0u; field < FIELDS; field++) { // unrolled
            own[slot].phi[field] = arrays[first + 2u * field * SITES + site];
            own[slot].psi[field] = arrays[first + (2u * field + 1u) * SITES + site];
        }
    }
    for (var index = thread; index < 2u * VALUES; index += THREADS) {
        scratch[index] = arrays[first + 2u * VALUES + index];
    }
    for (var index = thread; index < 6u * FIELDS; index += THREADS) {
        atomicStore(&maxima[index], 0u);
    }
    // No thread may store the state before every thread has loaded it.
    storageBarrier();
    workgroupBarrier();
}

fn store(first: u32, thread: u32) {
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            for (var field = 0u; field < FIELDS; field++) { // unrolled
                arrays[first + 2u * field * SITES + site] = own[slot].phi[field];
                arrays[first + (2u * field + 1u) * SITES + site] = own[slot].psi[field];
            }
        }
    }
    for (var index = thread; index < 2u * VALUES; index += THREADS) {
        arrays[first + 2u * VALUES + index] = scratch[index];
    }
}

fn work(group: vec3<u32>, thread: u32) {
    member = group.x;
    run = runs[member];
    state = states[member];
    load(4u * VALUES * member, thread);

    let last_pass = state.passes + state.passes_a_dispatch;
    loop {
        if work_is_due() & (state.phase <= FINISH) {
            solve(thread, last_pass);
        }
        if work_is_due() & (state.phase > FINISH) {
            make_plan(table[state.first_substep + state.substep]);
            if FORMULA & (state.phase == SURVEY) {
                survey_sites(thread);
            } else if DRIVEN & (state.phase == TALLY) {
                tally_sites(thread);
            } else {
                take_sums(thread, SUMS);
                end_measurement();
            }
        }
        continuing { break if !work_is_due() | (state.passes >= last_pass); }
    }

    store(4u * VALUES * member, thread);
    state.seals += u32(loops_still_run());
    if thread == 0u {
        states[member] = state;
    }
}
