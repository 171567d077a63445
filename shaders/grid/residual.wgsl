// Opens a round: the residual of w in full precision, as the source of the sweeps. The FIRST round
// starts from ψ, and when the box expands it also sums the energy of the state that it starts from.

import grid::partials;
import grid::turn;
import implicit::residual;

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read_write> sources: array<f32>;
@group(0) @binding(7) var<storage, read_write> means: array<Real>;
@group(0) @binding(8) var<storage, read_write> partials: array<Real>;

fn mean_at(field: u32, site: u32) -> Real {
    if FIRST {
        return first_guess(psi_at(field, site));
    }
    return means[solve_place(field, site)];
}

fn midpoint_at(field: u32, site: u32) -> Real { return midpoint(field, phi_at(field, site), mean_at(field, site), FIRST); }

fn begin_pass() -> Order {
    let order = Order(u32(work_is_due() & (state.phase == select(RESIDUAL, BEGIN, FIRST))), state.rounds, 0u, Sweep());
    if order.is_due != 0u {
        state.records += u32(enters_ledger());
        end_residual();
    }
    return order;
}

fn work(group: vec3<u32>, thread: u32) {
    let order = take_turn(group, thread);
    if order.is_due == 0u {
        return;
    }
    let sites = walk(group, thread);
    clear_sums();
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let old = fields_at(site);
        var w: Reals;
        @unroll for (var field = 0u; field < FIELDS; field++) {
            w[field] = mean_at(field, site);
        }
        let found = residual_at(site, w, old, FIRST);
        if FIRST & expands() {
            add_energy(site, old);
        }
        @unroll for (var field = 0u; field < FIELDS; field++) {
            sources[solve_place(field, site)] = found.sources[field];
            if FIRST & (found.sources[field] == 0.0) {
                means[solve_place(field, site)] = found.faint[field];
            }
        }
    }

    pool_largest(thread);
    if thread < FIELDS {
        atomicMax(&signals.maxima[residual_index(order.rounds + 1u, thread)], atomicLoad(&pooled_maxima[2u * thread]));
        // The last round's have been judged, and the next one's will take their place.
        if group_index(group) == 0u {
            atomicStore(&signals.maxima[residual_index(order.rounds, thread)], 0u);
        }
    }
    if FIRST & expands() {
        @if(FIRST) leave_partials(group, thread, ENERGY_SUMS);
    }
}
