// The passes of an implicit solve steer themselves. Each workgroup reads the state, and comes to
// the same verdict on whether its pass is due. The first also leaves the next pass's state in the
// other copy, which no workgroup of this dispatch reads. The kernel supplies `begin_pass()`.

import grid::walk;
import convergence;

struct Order {
    is_due: u32,
    // Those of the state that the pass starts from.
    rounds: u32,
    is_last_round: u32,
    sweep: Sweep,
}

var<private> state: State;
var<workgroup> shared_order: Order;

fn take_turn(group: vec3<u32>, thread: u32) -> Order {
    if thread == 0u {
        state = signals.states[part.turn];
        shared_order = begin_pass();
        state.dispatches_done++;
        if group_index(group) == 0u {
            signals.states[1u - part.turn] = state;
        }
    }
    return workgroupUniformLoad(&shared_order);
}
