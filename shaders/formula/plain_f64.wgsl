// What `plain.wgsl` needs to know of the bits of an f64.

// x · 2^unit, and back. The unit lies within ±1022.
fn number(x: Real, unit: i32) -> Number { return pinned(ldexp(x, unit)); }
fn as_real(x: Number, unit: i32) -> Real { return pinned(ldexp(x, -unit)); }

fn constant(x: Wide) -> Number { return x.mantissa; }

// x = mantissa · 2^exponent, with |mantissa| from 1/2 to 1. What is not finite stays so.
fn mantissa_in(x: Number) -> Real {
    let bits = bitcast<u64>(x) + (u64((1022u - biased_exponent(x)) << 20u) << 32u);
    return select(bitcast<f64>(bits), x, is_zero(x) | (biased_exponent(x) == 0x7ffu));
}

// Something that grows with the exponent, and is quicker to find.
fn order(x: Number) -> u32 { return u32(bitcast<u64>(x) >> 32u) & 0x7fffffffu; }
fn exponent_of_order(order: u32) -> i32 { return select(i32(order >> 20u) - 1022, NO_EXPONENT, order >> 20u == 0u); }
