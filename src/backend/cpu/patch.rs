//! A kernel's view of memory: some rows of one plane, and their neighbours.

use std::ops::Range;

use pulp::Simd;

use super::lanes::{Lanes, Live};
use crate::model::stencil::MAX_RADIUS;

/// The first column of the first row of a plane.
#[derive(Clone, Copy)]
pub struct Plane(pub *mut f64);

impl Plane {
    #[inline(always)]
    pub fn row(self, offset: usize) -> *mut f64 {
        self.0.wrapping_add(offset)
    }
}

/// A plane and those on each side of it.
#[derive(Clone, Copy)]
pub struct Stack([Plane; 2 * MAX_RADIUS + 1]);

impl Stack {
    #[inline]
    pub fn new(centre: Plane, radius: usize, at_distance: impl Fn(isize) -> Plane) -> Self {
        let mut planes = [centre; 2 * MAX_RADIUS + 1];
        for distance in 1..=radius {
            planes[MAX_RADIUS - distance] = at_distance(-(distance as isize));
            planes[MAX_RADIUS + distance] = at_distance(distance as isize);
        }
        Self(planes)
    }
}

/// The sites of one call of a kernel.
///
/// Every kernel is unsafe, with this contract: the planes that it is given come from live arrays
/// whose rows have the patch's offsets and padding, and while it runs no other thread writes the
/// rows that it reads or touches the rows that it writes.
pub struct Patch<'a> {
    pub phi: Plane,
    pub psi: Plane,
    /// The rows in the planes of the state, from `RowOffsets::around`.
    pub state_rows: &'a [usize],
    /// The same rows in the planes of the iterate.
    pub iterate_rows: &'a [usize],
    pub columns: Range<usize>,
}

/// One row of a patch.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub state: &'a [usize; 2 * MAX_RADIUS + 1],
    pub iterate: &'a [usize; 2 * MAX_RADIUS + 1],
}

impl Row<'_> {
    #[inline(always)]
    pub fn in_state(self, plane: Plane) -> *mut f64 {
        plane.row(self.state[MAX_RADIUS])
    }

    #[inline(always)]
    pub fn in_iterate(self, plane: Plane) -> *mut f64 {
        plane.row(self.iterate[MAX_RADIUS])
    }
}

impl<'a> Patch<'a> {
    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> + use<'a> {
        let [state, iterate] =
            [self.state_rows, self.iterate_rows].map(|rows| rows.windows(2 * MAX_RADIUS + 1));
        state.zip(iterate).filter_map(|(state, iterate)| {
            Some(Row {
                state: state.first_chunk()?,
                iterate: iterate.first_chunk()?,
            })
        })
    }

    /// Calls `body` with the first column of each vector of a row.
    #[inline(always)]
    pub fn each_vector<S: Simd>(&self, mut body: impl FnMut(usize, Live<S>)) {
        let Range {
            start: mut column,
            end,
        } = self.columns;
        while column + S::F64_LANES <= end {
            body(column, Live::ALL);
            column += S::F64_LANES;
        }
        if column < end {
            body(column, Live::first(end - column));
        }
    }
}

/// A row and the rows beside it along each axis.
#[derive(Clone, Copy)]
pub struct Cross([[*const f64; 2 * MAX_RADIUS + 1]; 3]);

impl Cross {
    #[inline(always)]
    pub fn new(stack: &Stack, rows: &[usize; 2 * MAX_RADIUS + 1]) -> Self {
        let centre = stack.0[MAX_RADIUS];
        Self([
            std::array::from_fn(|index| {
                centre
                    .row(rows[MAX_RADIUS])
                    .wrapping_add(index)
                    .wrapping_sub(MAX_RADIUS)
                    .cast_const()
            }),
            std::array::from_fn(|index| centre.row(rows[index]).cast_const()),
            std::array::from_fn(|index| stack.0[index].row(rows[MAX_RADIUS]).cast_const()),
        ])
    }

    /// The values `distance` sites along `axis` from those at `column`.
    ///
    /// # Safety
    /// The contract of [`Patch`], with the stack reaching as far as `distance`.
    #[inline(always)]
    pub unsafe fn load<S: Simd>(
        &self,
        simd: S,
        column: usize,
        axis: usize,
        distance: isize,
    ) -> Lanes<S> {
        // SAFETY: padding covers a vector that starts up to `MAX_RADIUS` beyond either end.
        unsafe {
            Lanes::load(
                simd,
                self.0[axis][(MAX_RADIUS as isize + distance) as usize].add(column),
            )
        }
    }
}

/// Copies `count` columns from each end of a row to the ghosts beyond the other.
///
/// # Safety
/// `row` must start a padded row of `columns` that no other thread is using.
#[inline(always)]
pub unsafe fn wrap_row(row: *mut f64, columns: usize, count: usize) {
    for ghost in 0..count {
        // SAFETY: padding holds `MAX_RADIUS` ghosts a side. A row shorter than `count` reads
        // ghosts that were set on an earlier turn.
        unsafe {
            *row.add(columns + ghost) = *row.add(ghost);
            *row.sub(1 + ghost) = *row.add(columns).sub(1 + ghost);
        }
    }
}
