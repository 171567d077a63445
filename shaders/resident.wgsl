// Many steps of a small lattice in one dispatch. Each workgroup makes one run, with φ and ψ in
// its threads' registers and the iterates in workgroup memory. Every thread steers for itself,
// and all come to the same verdict, so a sweep needs only one barrier.

@group(0) @binding(0) var<storage, read> runs: array<Run>;
@group(0) @binding(1) var<storage, read> table: array<Substep>;
@group(0) @binding(2) var<storage, read_write> states: array<State>;
// For each run: φ, ψ and the two iterates.
@group(0) @binding(3) var<storage, read_write> arrays: array<Real>;
@group(0) @binding(4) var<storage, read_write> records: array<Record>;

// The two iterates, and room for the sums between solves.
var<workgroup> scratch: array<Real, SCRATCH>;
// Three pairs in rotation: one being filled, one being read, one being cleared.
var<workgroup> maxima: array<atomic<u32>, 6>;

var<private> run: Run;
var<private> state: State;
var<private> plan: Plan;
var<private> own: array<Site, SLOTS>;
var<private> source: u32;
var<private> turn: u32;

fn iterate_at(site: u32) -> Real { return scratch[source + site]; }
fn phi_at(site: u32) -> Real { return scratch[site]; }
fn own_fields(slot: u32) -> Site { return in_plan_units(own[slot].phi, own[slot].psi); }

fn deliver(index: u32, total: Real) {
    records[state.first_record + state.records].sums[index] = total;
}

// After a barrier: the maxima that the threads have just offered.
fn rotate_maxima(thread: u32) -> vec2<u32> {
    let largest = vec2(atomicLoad(&maxima[turn]), atomicLoad(&maxima[turn + 1u]));
    if thread < 2u {
        atomicStore(&maxima[(turn + 4u) % 6u + thread], 0u);
    }
    turn = (turn + 2u) % 6u;
    return largest;
}

fn take_sums(thread: u32, count: u32) {
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            scratch[site] = own_fields(slot).phi;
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
                add_diagnostics(site, fields.phi);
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
    if expands() {
        take_sums(thread, ENERGY_SUMS);
    }
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            scratch[SITES + site] = first_guess(own_fields(slot));
        }
    }
    workgroupBarrier();
}

fn sweep(thread: u32) {
    weigh_sweep();
    let output = state.sweeps % 2u * SITES;
    source = SITES - output;
    var largest = 0u;
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            let v = iterate_at(site);
            let residual = residual_at(site, v, own_fields(slot));
            var next = relaxed(v, residual);
            if plan.momentum != 0.0 {
                next = with_momentum(next, v, scratch[output + site]);
            }
            scratch[output + site] = next;
            largest = max(largest, magnitude_bits(residual));
        }
    }
    atomicMax(&maxima[turn], largest);
    workgroupBarrier();
    judge_sweep(rotate_maxima(thread).x);
}

fn finish(thread: u32) {
    source = state.solution * SITES;
    var largest = vec2(0u);
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            own[slot] = finished(site, iterate_at(site), own_fields(slot));
            largest = max(largest, extent_bits(own[slot]));
        }
    }
    atomicMax(&maxima[turn], largest.x);
    atomicMax(&maxima[turn + 1u], largest.y);
    workgroupBarrier();
    end_substep(rotate_maxima(thread), table[state.first_substep + state.substep].measure_after);
}

// Solves until a measurement is due, the table ends, or `last_pass` is reached.
fn solve(thread: u32, last_pass: u32) {
    loop {
        make_plan(table[state.first_substep + state.substep]);
        if state.phase == FIRST_SWEEP {
            begin_solve(thread);
        }
        if state.phase <= SWEEP {
            loop {
                sweep(thread);
                continuing { break if (state.phase != SWEEP) | (state.passes >= last_pass); }
            }
        }
        if state.phase == FINISH {
            finish(thread);
        }
        continuing {
            break if (state.phase != FIRST_SWEEP) | !work_is_due() | (state.passes >= last_pass);
        }
    }
}

fn load(first: u32, thread: u32) {
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = min(slot * THREADS + thread, SITES - 1u);
        own[slot] = Site(arrays[first + site], arrays[first + SITES + site]);
    }
    for (var index = thread; index < 2u * SITES; index += THREADS) {
        scratch[index] = arrays[first + 2u * SITES + index];
    }
    if thread < 6u {
        atomicStore(&maxima[thread], 0u);
    }
    // No thread may store the state before every thread has loaded it.
    storageBarrier();
    workgroupBarrier();
}

fn store(first: u32, thread: u32) {
    for (var slot = 0u; slot < SLOTS; slot++) { // unrolled
        let site = slot * THREADS + thread;
        if site < SITES {
            arrays[first + site] = own[slot].phi;
            arrays[first + SITES + site] = own[slot].psi;
        }
    }
    for (var index = thread; index < 2u * SITES; index += THREADS) {
        arrays[first + 2u * SITES + index] = scratch[index];
    }
}

// Some drivers silently cut every loop short once a shader has made too many turns.
fn loops_still_run() -> bool {
    var bits = 1u;
    for (var taken = 0u; taken < (3u | run.zero); taken++) {
        bits <<= 1u;
    }
    return bits == 8u;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    run = runs[group.x];
    state = states[group.x];
    load(4u * SITES * group.x, thread);

    let last_pass = state.passes + state.passes_a_dispatch;
    loop {
        if work_is_due() & (state.phase != MEASURE) {
            solve(thread, last_pass);
        }
        if state.phase == MEASURE {
            make_plan(table[state.first_substep + state.substep]);
            take_sums(thread, SUMS);
            end_measurement();
        }
        continuing { break if !work_is_due() | (state.passes >= last_pass); }
    }

    store(4u * SITES * group.x, thread);
    state.seals += u32(loops_still_run());
    if thread == 0u {
        states[group.x] = state;
    }
}
