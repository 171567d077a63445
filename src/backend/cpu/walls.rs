//! What walls add to the kernels, whose loops know only of a stencil's neighbours.
//!
//! A row or plane beyond a wall holds the values of its image, and is stepped as that is. An odd wall's
//! sign is applied where a stencil reads across it, so the potential need not be even.

use super::array::Array;
use super::band::Patch;
use super::lanes::WIDEST;
use super::layout::Layout;
use crate::model::Stencil;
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

/// What Σ|∇f|² over a `patch` lacks for each of `stencils`, with f a field of `array` times `lens`.
///
/// The kernels count each site's links ahead. But half of a link through a wall lies in the mirror, so
/// those through the far wall count too much, and those through the near one are missing.
pub fn lacking_gradients<const COUNT: usize>(
    array: &Array,
    field: usize,
    patch: &Patch,
    lens: f64,
    stencils: [Stencil; COUNT],
) -> [f64; COUNT] {
    let (layout, columns) = (patch.layout, &patch.columns);
    let reach = stencils
        .iter()
        .map(|stencil| stencil.radius())
        .max()
        .unwrap_or(0) as isize;
    let mut sums = [0.0; MAX_RADIUS];
    for along in (0..3).filter(|&along| layout.axes[along].has_walls()) {
        let (axis, first) = (layout.axes[along], layout.firsts[along]);
        let own = match along {
            0 => columns.start as isize..columns.end as isize,
            1 => patch.rows.clone(),
            _ => patch.plane..patch.plane + 1,
        };
        let last = axis.count as isize - 1 - first;
        for distance in 1..=reach {
            let near = (0..distance).map(|depth| (depth - first, -distance, 0.5));
            let far = (0..distance).map(|depth| (last - depth, distance, -0.5));
            for (index, step, share) in near.chain(far).filter(|link| own.contains(&link.0)) {
                let image = axis.image(first + index + step) as isize - first;
                let sign = axis.sign(first + index + step);
                let rows = if along == 1 {
                    index..index + 1
                } else {
                    patch.rows.clone()
                };
                let length = if along == 0 { 1 } else { columns.len() };
                let mut squares = 0.0;
                for row in rows {
                    let [here, there] = [index, image].map(|index| {
                        let mut place = [columns.start as isize, row, patch.plane];
                        place[along] = index;
                        array.stretch(field, place, length)
                    });
                    let rises = here
                        .iter()
                        .zip(there)
                        .map(|(here, there)| (sign * there - here) * lens);
                    squares += rises.map(|rise| rise * rise).sum::<f64>();
                }
                sums[distance as usize - 1] += share * squares * layout.inverse_squares[along];
            }
        }
    }
    stencils.map(|stencil| {
        stencil
            .weights()
            .iter()
            .zip(sums)
            .map(|(weight, sum)| weight * sum)
            .sum()
    })
}
