// The last sweep of a round. Its correction goes into w, or after the last round into φ and ψ, in place.

import grid::corrections;

@group(0) @binding(4) var<storage, read_write> phi: array<Real>;
@group(0) @binding(5) var<storage, read_write> psi: array<Real>;
@group(0) @binding(6) var<storage, read> sources: array<f32>;
@group(0) @binding(7) var<storage, read_write> corrections: array<f32>;
@group(0) @binding(8) var<storage, read_write> means: array<Real>;

fn begin_pass() -> Order {
    let order = begin_sweep(UPDATE);
    if order.is_due != 0u {
        end_round();
    }
    return order;
}

fn work(group: vec3<u32>, thread: u32) {
    let order = take_turn(group, thread);
    let sites = walk(group, thread) * order.is_due;
    for (var site = sites.x; site < sites.y; site += STRIDE) {
        let old = fields_at(site);
        var w: Reals;
        var e: Singles;
        @unroll for (var field = 0u; field < FIELDS; field++) {
            let source = source_at(field, site);
            w[field] = first_guess(old.psi[field]);
            if (order.rounds > 1u) | (source == 0.0) {
                w[field] = means[solve_place(field, site)];
            }
            e[field] = amended(correction_at(field, site, order.sweep), source, old.phi[field], w[field]);
        }
        if order.is_last_round != 0u {
            let next = finished(site, w, e, old);
            @unroll for (var field = 0u; field < FIELDS; field++) {
                phi[place(field, site)] = next.phi[field];
                psi[place(field, site)] = next.psi[field];
            }
        } else {
            @unroll for (var field = 0u; field < FIELDS; field++) {
                means[solve_place(field, site)] = add_single(w[field], e[field]);
                if plan.linearises == 0u {
                    // For the next round's momentum: where the new w came from.
                    corrections[place_of(order.sweep.index, field, site)] = -e[field];
                }
            }
        }
    }
    if (order.is_due & order.is_last_round) != 0u {
        offer_largest(thread);
    }
}
