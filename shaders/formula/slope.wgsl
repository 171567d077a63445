// A formula's slope is a matrix, for which there is no room. Its rounds do without, and are more.
fn slope(phi: Real, w: Real, change: f32) -> f32 { return 0.0; }
