// The tensor modes u and their momenta π, beside a conserving stepper. A substep takes two passes, in
// place: a drift to u½, and the kick. A second drift then gives u′.
//
// The kick reads its neighbours' u½, so it cannot store u′. The next drift makes up for that first.

import grid::walk;

@group(0) @binding(4) var<storage, read> phi: array<Real>;
@group(0) @binding(5) var<storage, read> psi: array<Real>;
@group(0) @binding(6) var<storage, read_write> modes: array<Real>;
@group(0) @binding(7) var<storage, read_write> momenta: array<Real>;

fn caught_up(halfway: Real, pi: Real, drift: Real, least: Real) -> Real {
    return settle(mad(drift, pi, halfway), least);
}
