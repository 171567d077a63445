// The splines of `--table`, one after another, for the host's `op_piece_…` and `op_entry_…`. Each is the
// two ends of its domain, and then five numbers a piece, of which the first is its knot.

@group(0) @binding(SPLINE_BINDING) var<storage, read> splines: array<Wide>;

fn spline_entry(first: u32, piece: Number, column: u32) -> Number {
    return constant(splines[first + 2u + 5u * u32(single(as_real(piece, 0))) + column]);
}

// One step of the search for the piece of x, which the host writes out for each power of two as `stride`.
// The last of the `rows` starts no piece.
fn spline_search(first: u32, rows: u32, x: Number, piece: u32, stride: u32) -> u32 {
    let later = min(piece + stride, rows - 2u);
    return select(later, piece, is_less(x, constant(splines[first + 2u + 5u * later])));
}

fn spline_piece(first: u32, x: Number, piece: u32) -> Number {
    undefined |= is_less(x, constant(splines[first])) | is_less(constant(splines[first + 1u]), x);
    return whole(f32(piece));
}
