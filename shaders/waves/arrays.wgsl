// The tensor modes u and their momenta π; see `model/waves.rs`. A substep takes two passes, in place:
//
//     u½ = u + w(−3) π        π′ = π + 2 w(1) (L u½ + 2S/M²)        u′ = u½ + w(−3) π′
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
