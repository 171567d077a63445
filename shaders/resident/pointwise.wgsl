import pointwise::site;

// A pointwise step of a resident lattice. It gives the work that is due next, with its plan made.
fn take_step(thread: u32, due: u32, last_pass: u32) -> u32 {
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = slot * THREADS + thread;
        if site < SITES {
            let old = own_fields(slot);
            @unroll for (var field = 0u; field < FIELDS; field++) {
                scratch[field * SITES + site] = drifted(field, old.phi[field], old.psi[field]);
            }
        }
    }
    workgroupBarrier();
    largest = Maxima();
    most_sweeps = 0u;
    var next: array<Site, SLOTS>;
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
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
    plan_next();
    return agreed_work(thread, last_pass);
}
