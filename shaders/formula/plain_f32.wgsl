// The functions of `plain_f64.wgsl` for an f32.

// These are exact, and so need no pin.
fn number(x: Real, unit: i32) -> Number { return x * two_to(unit); }
fn as_real(x: Number, unit: i32) -> Real { return x * two_to(-unit); }
fn constant(x: Wide) -> Number { return rescale(x.mantissa, two_to(x.exponent)); }
fn mantissa_in(x: Number) -> Real { return as_real(x, exponent_of(x)); }
fn order(x: Number) -> u32 { return magnitude_bits(x); }
fn exponent_of_order(order: u32) -> i32 { return exponent_of(bitcast<f32>(order)); }
