// Rough numbers of any size, for bounds and for choosing units.

// mantissa · 2^exponent
struct Size {
    mantissa: f32,
    exponent: i32,
}

// Bounds beyond 2^this are as good as infinite, yet products of two stay finite.
const LARGEST_BOUND = 60;

fn size(x: f32, exponent: i32) -> Size {
    let own = exponent_of(x);
    return Size(times(x, two_to_f32(-own)), own + exponent);
}

fn size_times(a: Size, b: Wide) -> Size {
    return size(times(a.mantissa, b.single_mantissa), a.exponent + b.exponent);
}

fn size_of_product(a: Wide, b: Wide) -> Size {
    return size_times(Size(a.single_mantissa, a.exponent), b);
}

fn in_unit(x: Size, unit: i32) -> f32 {
    return times(x.mantissa, two_to_f32(min(x.exponent - unit, LARGEST_BOUND)));
}
