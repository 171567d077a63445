// A sweep from the `sources` and the two planes of `corrections`, which the kernel binds.

import grid::turn;
import grid::verdict;
import implicit::correction;

var<private> sweep_index: u32;

// The corrections take turns in the planes. A sweep's holds the one before its input until it is overwritten.
fn place_of(correction: u32, field: u32, site: u32) -> u32 { return solve_place(correction % 2u * FIELDS + field, site); }

fn source_at(field: u32, site: u32) -> f32 { return sources[solve_place(field, site)]; }

fn stored_correction(correction: u32, field: u32, site: u32) -> f32 {
    if correction <= 1u {
        return source_at(field, site);
    }
    return corrections[place_of(correction, field, site)];
}

fn single_at(field: u32, site: u32) -> f32 { return stored_correction(sweep_index - 1u, field, site); }

// Takes the sweep if `phase` is due.
fn begin_sweep(phase: u32) -> Order {
    judge_residuals();
    var order = Order(u32(state.phase == phase), state.rounds, state.is_last_round, Sweep());
    if order.is_due != 0u {
        order.sweep = next_sweep();
    }
    return order;
}

fn correction_at(field: u32, site: u32, sweep: Sweep) -> f32 {
    sweep_index = sweep.index;
    var next = swept(field, site, source_at(field, site), sweep);
    if sweep.momentum != 0.0 {
        next = with_momentum(next, single_at(field, site), stored_correction(sweep.index - 2u, field, site), sweep);
    }
    return next;
}
