// The splines of `--table`, one after another, for the host's `op_piece_…` and `op_entry_…`. Each is the
// two ends of its domain, and then five numbers a piece, of which the first is its knot.

@group(0) @binding(SPLINE_BINDING) var<storage, read> splines: array<Wide>;

fn spline_entry(first: u32, piece: Number, column: u32) -> Number {
    return constant(splines[first + 2u + 5u * u32(single(as_real(piece, 0))) + column]);
}

// The last of the `rows` starts no piece.
fn spline_piece(first: u32, rows: u32, x: Number) -> Number {
    undefined |= is_less(x, constant(splines[first])) | is_less(constant(splines[first + 1u]), x);
    var piece = 0u;
    for (var stride = 1u << firstLeadingBit(rows); stride > 0u; stride /= 2u) {
        let later = min(piece + stride, rows - 2u);
        piece = select(later, piece, is_less(x, constant(splines[first + 2u + 5u * later])));
    }
    return whole(f32(piece));
}
