// The rounds of a resident lattice's implicit solve. A dispatch ends only between two.

import implicit::correction;
import implicit::residual;

// For each site: w, the source, and the correction before the latest.
var<private> means: array<Reals, SLOTS>;
var<private> sources: array<Singles, SLOTS>;
var<private> changes: array<Singles, SLOTS>;

fn single_at(field: u32, site: u32) -> f32 { return unstowed(midpoint_at(field, site)); }

// It leaves the sources in the second array.
fn take_residuals(thread: u32, is_first: bool) {
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = slot * THREADS + thread;
        if site < SITES {
            let old = own_fields(slot);
            @unroll for (var field = 0u; field < FIELDS; field++) {
                let w = select(means[slot][field], first_guess(old.psi[field]), is_first);
                means[slot][field] = w;
                scratch[field * SITES + site] = midpoint(field, old.phi[field], w, is_first);
            }
        }
    }
    workgroupBarrier();
    input = 0u;
    largest = Maxima();
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = slot * THREADS + thread;
        if site < SITES {
            let found = residual_at(site, means[slot], own_fields(slot), is_first);
            sources[slot] = found.sources;
            @unroll for (var field = 0u; field < FIELDS; field++) {
                scratch[VALUES + field * SITES + site] = stowed(found.sources[field]);
                if is_first & (found.sources[field] == 0.0) {
                    means[slot][field] = found.faint[field];
                }
            }
        }
    }
    end_residual();
    judge_round(share_largest(thread, false));
}

// The `passes` over the sites leave the last correction in the array `input`.
fn take_sweeps(thread: u32, passes: u32) {
    input = VALUES;
    for (var taken = 0u; taken < passes; taken++) {
        let sweep = next_sweep();
        @unroll for (var slot = 0u; slot < SLOTS; slot++) {
            let site = slot * THREADS + thread;
            if site < SITES {
                @unroll for (var field = 0u; field < FIELDS; field++) {
                    var next = swept(field, site, sources[slot][field], sweep);
                    if sweep.momentum != 0.0 {
                        next = with_momentum(next, single_at(field, site), changes[slot][field], sweep);
                    }
                    changes[slot][field] = single_at(field, site);
                    scratch[VALUES - input + field * SITES + site] = stowed(next);
                }
            }
        }
        input = VALUES - input;
        workgroupBarrier();
    }
    state.passes += passes - 1u;
}

// It leaves the corrections in `changes`, negated: where a new w comes from.
fn amend(thread: u32) {
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        let site = slot * THREADS + thread;
        if site < SITES {
            @unroll for (var field = 0u; field < FIELDS; field++) {
                let e = single_at(field, site);
                changes[slot][field] = -amended(e, sources[slot][field], own_fields(slot).phi[field], means[slot][field]);
            }
        }
    }
    end_round();
}

fn finish(thread: u32) {
    largest = Maxima();
    @unroll for (var slot = 0u; slot < SLOTS; slot++) {
        if slot * THREADS + thread < SITES {
            var e: Singles;
            @unroll for (var field = 0u; field < FIELDS; field++) {
                e[field] = -changes[slot][field];
            }
            own[slot] = finished(slot * THREADS + thread, means[slot], e, own_fields(slot));
        }
    }
    end_substep(share_largest(thread, true), table[state.first_substep + state.substep].measure_after);
}

// What follows a round's sweeps, in the lowest bits of the number of its passes.
const GOES_ON = 1u;
const FINISHES = 2u;

// Rounds, until the solve ends or `last_pass` is reached. It gives the work that is due next, with its plan made.
fn take_step(thread: u32, due: u32, last_pass: u32) -> u32 {
    var is_first = due == BEGIN;
    var order: u32;
    loop {
        take_residuals(thread, is_first);
        is_first = false;
        let sweeps = (state.phase == SWEEP) | (state.phase == UPDATE);
        let next = select(GOES_ON * u32(state.passes < last_pass), FINISHES, state.is_last_round != 0u);
        order = agreed(thread, select(0u, 4u * (state.round_sweeps - state.sweep) + next, sweeps));
        if order != 0u {
            take_sweeps(thread, order / 4u);
            amend(thread);
            if (order & FINISHES) == 0u {
                @unroll for (var slot = 0u; slot < SLOTS; slot++) {
                    @unroll for (var field = 0u; field < FIELDS; field++) {
                        means[slot][field] = add_single(means[slot][field], -changes[slot][field]);
                    }
                }
            }
        }
        continuing { break if (order & GOES_ON) == 0u; }
    }
    if (order & FINISHES) != 0u {
        finish(thread);
    }
    plan_next();
    return agreed_work(thread, last_pass);
}
