//! What walls add to the kernels, whose loops know only of a stencil's neighbours.
//!
//! A row or plane beyond a wall holds the values of its image, and is stepped as that is. An odd wall's
//! sign is applied where a stencil reads across it, so the potential need not be even.

use super::lanes::WIDEST;
use super::layout::Layout;
use crate::model::stencil::MAX_RADIUS;

/// From a row to those around it, in values: along the rows, and along the planes.
pub type Shifts = [[isize; 2 * MAX_RADIUS + 1]; 2];

/// Whether a stencil of this `radius` reads across an odd wall from a `[row, plane]` of the slab.
#[inline(always)]
pub fn is_near_an_odd_wall(layout: &Layout, [row, plane]: [isize; 2], radius: isize) -> bool {
    let is_near = |along: usize, index: isize| {
        let (axis, index) = (layout.axes[along], layout.firsts[along] + index);
        axis.has_an_odd_wall() && !(axis.contains(index - radius) && axis.contains(index + radius))
    };
    is_near(1, row) || is_near(2, plane)
}

/// The `shifts` with each that crosses an odd wall led to a negated copy, and the memory of those copies.
///
/// # Safety
/// At each shift from `start`, as many values as `columns` in whole cache lines must be readable.
#[cold]
#[inline(never)]
pub unsafe fn with_negated_copies(
    layout: &Layout,
    place: [isize; 2],
    radius: isize,
    (start, columns): (*const f64, usize),
    mut shifts: Shifts,
) -> (Shifts, Vec<f64>) {
    let length = columns.next_multiple_of(WIDEST);
    let is_flipped = |along: usize, distance: isize| {
        let (axis, index) = (
            layout.axes[along + 1],
            layout.firsts[along + 1] + place[along],
        );
        axis.is_negated(index) != axis.is_negated(index + distance)
    };
    let flipped = || {
        let all =
            (0..2).flat_map(|along| (-radius..=radius).map(move |distance| (along, distance)));
        all.filter(|&(along, distance)| is_flipped(along, distance))
    };
    // It never grows, so its lines stay where they are.
    let mut copies = Vec::with_capacity(flipped().count() * length);
    for (along, distance) in flipped() {
        let shift = &mut shifts[along][(MAX_RADIUS as isize + distance) as usize];
        // SAFETY: the caller's promise.
        let line = unsafe { std::slice::from_raw_parts(start.wrapping_offset(*shift), length) };
        let copy: *const f64 = copies.as_ptr_range().end;
        copies.extend(line.iter().map(|value| -value));
        *shift = copy.addr().wrapping_sub(start.addr()) as isize / size_of::<f64>() as isize;
    }
    (shifts, copies)
}
