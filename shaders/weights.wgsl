// What the sweeps of both steppers share.

struct Weights {
    gain: f32,
    momentum: f32,
    // T_k(σ)/T_{k+1}(σ), which is 0 before the first sweep.
    ratio: f32,
}

// For a stiffness q that is not mild, from Chebyshev's three-term recurrence.
fn chebyshev_weights(q: f32, last_ratio: f32) -> Weights {
    let doubling = select(2.0, 1.0, last_ratio == 0.0);
    let inverse_half_width = rounded(2.0 / q);
    let ratio = rounded(1.0 / plus(doubling * plus(1.0, inverse_half_width), -last_ratio));
    return Weights(times(doubling * ratio, inverse_half_width), times(ratio, last_ratio), ratio);
}
