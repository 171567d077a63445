//! How kernels read and write: a vector of sites at a time, within a band of rows.
//!
//! A [`Band`] checks once that a plane covers it, and hands out [`Lines`]. It also hands out the
//! [`Sites`] at which they are read. The lifetime `'b` belongs to that band alone, so the sites of
//! one cannot be used on the lines of another, and no further check is needed.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Range;

use pulp::Simd;

use super::cache::{prefetch, stream};
use super::lanes::{Lanes, Live, WIDEST};
use super::layout::Layout;
use super::plane::{Output, Plane, Shape, Stack};
use super::scheme::Scheme;
use super::walls::{self, Shifts};
use crate::model::radial::Shell;
use crate::model::stencil::MAX_RADIUS;

/// Makes `'b` invariant.
type Brand<'b> = PhantomData<fn(&'b ()) -> &'b ()>;

/// The sites of one call of a kernel: some rows of one plane. Rows beyond either end stand for their images.
pub struct Patch<'a> {
    pub layout: &'a Layout,
    /// Its index in the slab.
    pub plane: isize,
    pub rows: Range<isize>,
    /// They start at a whole vector.
    pub columns: Range<usize>,
}

impl Patch<'_> {
    /// Calls `body` with each of the patch's bands, which span at most `most` values.
    #[inline(always)]
    pub fn each_band(&self, most: usize, body: impl for<'b> FnMut(&Band<'b>)) {
        self.each_band_with_neighbours(most, 0, body);
    }

    /// The same, such that the rows up to `reach` beside a band follow each other in memory too.
    #[inline(always)]
    pub fn each_band_with_neighbours(
        &self,
        most: usize,
        reach: isize,
        mut body: impl for<'b> FnMut(&Band<'b>),
    ) {
        assert!(self.columns.start.is_multiple_of(WIDEST) && most.is_multiple_of(WIDEST));
        let (stride, all_rows) = (self.layout.row_stride, self.layout.rows as isize);
        let most_rows = match most {
            WHOLE => usize::MAX,
            _ => 1 + most.saturating_sub(self.columns.len()) / stride,
        };
        let mut row = self.rows.start;
        while row < self.rows.end {
            // Rows are consecutive in memory up to where they wrap. In a mirror they run backward.
            let axis = self.layout.axes[1];
            let place = axis.image(row) as isize;
            let until_wrap = match place < reach || axis.has_walls() && !axis.contains(row) {
                true => 1,
                false => (all_rows - reach - place).max(1),
            };
            let rows = (until_wrap.min(self.rows.end - row) as usize).min(most_rows);
            let mut column = self.columns.start;
            while column < self.columns.end {
                let end = self.columns.end.min(column.saturating_add(most));
                body(&Band {
                    layout: self.layout,
                    plane: self.plane,
                    first_row: row,
                    rows,
                    stride,
                    columns: column..end,
                    brand: PhantomData,
                });
                column = end;
            }
            row += rows as isize;
        }
    }
}

/// No limit on the size of a band.
pub const WHOLE: usize = usize::MAX / WIDEST * WIDEST;

/// Rows that follow each other in memory, or part of one long row.
pub struct Band<'b> {
    layout: &'b Layout,
    plane: isize,
    first_row: isize,
    rows: usize,
    stride: usize,
    columns: Range<usize>,
    brand: Brand<'b>,
}

impl<'b> Band<'b> {
    /// The values from its first site to the end of its last vector, with the padding between.
    #[inline(always)]
    pub fn span(&self) -> usize {
        (self.rows - 1) * self.stride + self.columns.len().next_multiple_of(WIDEST)
    }

    /// The values from its first site to that of the band after it.
    #[inline(always)]
    pub fn reach(&self) -> usize {
        self.rows * self.stride.min(self.columns.len() + 2 * WIDEST)
    }

    #[inline(always)]
    pub fn lines<'a>(&self, plane: Plane<'a>, field: usize) -> Lines<'a, 'b> {
        let offsets = &plane.row_offsets(self.first_row, self.rows)[MAX_RADIUS..];
        assert!(
            offsets[self.rows - 1] == offsets[0] + (self.rows - 1) * self.stride
                && self.columns.end <= plane.shape().columns
        );
        let start = plane.field_start(field);
        Lines(
            start.wrapping_add(offsets[0] + self.columns.start),
            PhantomData,
        )
    }

    /// Each field's lines in both `planes`.
    #[inline(always)]
    pub fn pairs<'a>(&self, planes: [Plane<'a>; 2]) -> impl Fn(usize) -> [Lines<'a, 'b>; 2] {
        move |field| [self.lines(planes[0], field), self.lines(planes[1], field)]
    }

    /// Lays out in `values` the `Source::Fraction(rank)` of its sites.
    #[inline(never)]
    pub fn locate(&self, rank: usize, values: &mut [f64]) {
        for (row, values) in (self.first_row..).zip(values.chunks_mut(self.stride)) {
            let place = [self.columns.start as isize, row, self.plane];
            self.layout
                .locate(rank, place, &mut values[..self.columns.len()]);
        }
    }

    /// On a radius, that number of its shells.
    #[inline(always)]
    pub fn shells(&self, number: Shell) -> Lines<'b, 'b> {
        self.lines_in(self.layout.shells(number, self.columns.start))
    }

    /// The values of each of its rows, where `values` hold its span.
    pub fn rows_in<'a>(&self, values: &'a [f64]) -> impl Iterator<Item = &'a [f64]> {
        let rows = values.chunks(self.stride).take(self.rows);
        rows.map(|row| &row[..self.columns.len()])
    }

    /// The band's sites as they lie in `values`.
    #[inline(always)]
    pub fn lines_in<'a>(&self, values: &'a [f64]) -> Lines<'a, 'b> {
        Lines(values[..self.span()].as_ptr().cast_mut(), PhantomData)
    }

    /// As [`Self::lines_in`], to write as well. They have no ghosts.
    #[inline(always)]
    pub fn output_in<'a>(&self, values: &'a [Cell<f64>]) -> OutputLines<'a, 'b> {
        let start = values[..self.span()].as_ptr().cast::<f64>().cast_mut();
        assert!(start.addr().is_multiple_of(8 * WIDEST));
        OutputLines {
            lines: Lines(start, PhantomData),
            ended_rows: None,
        }
    }

    #[inline(always)]
    pub fn output<'a>(&self, output: Output<'a>, field: usize) -> OutputLines<'a, 'b> {
        let shape = output.plane().shape();
        OutputLines {
            lines: self.lines(output.plane(), field),
            ended_rows: (self.columns.end == shape.columns).then_some((self.columns.start, shape)),
        }
    }

    #[inline(always)]
    pub fn stencil<'a>(&self, stack: &Stack<'a>, field: usize) -> Stencil<'a, 'b> {
        Stencil {
            centre: self.lines(stack.centre, field),
            row_offsets: stack.centre.row_offsets(self.first_row, self.rows),
            plane_distances: stack.distances(),
            layout: self.layout,
            place: [self.first_row, self.plane],
            radius: stack.radius as isize,
        }
    }

    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = Row<'b>> + use<'b> {
        let (stride, columns) = (self.stride, self.columns.len());
        (0..self.rows).map(move |index| Row {
            index,
            offset: index * stride,
            columns,
            brand: PhantomData,
        })
    }
}

/// One row of a band.
#[derive(Clone, Copy)]
pub struct Row<'b> {
    index: usize,
    offset: usize,
    columns: usize,
    brand: Brand<'b>,
}

impl<'b> Row<'b> {
    #[inline(always)]
    fn sites<S: Simd>(self, simd: S, offset: usize, live: Live<S>) -> Sites<'b, S> {
        Sites {
            simd,
            offset,
            live,
            brand: self.brand,
        }
    }

    #[inline(always)]
    pub fn each_vector<S: Simd>(self, simd: S, mut body: impl FnMut(Sites<'b, S>)) {
        let (mut offset, end) = (self.offset, self.offset + self.columns);
        let whole = end - self.columns % S::F64_LANES;
        while offset != whole {
            body(self.sites(simd, offset, Live::ALL));
            offset += S::F64_LANES;
        }
        if offset < end {
            body(self.sites(simd, offset, Live::first(end - offset)));
        }
    }

    /// The same, up to [`TOGETHER`] at a time, which shares the loop's own work among them.
    #[inline(always)]
    pub fn each_few_vectors<S: Simd>(self, simd: S, mut body: impl FnMut(&[Sites<'b, S>])) {
        let (mut offset, end) = (self.offset, self.offset + self.columns);
        let whole = end - self.columns % (TOGETHER * S::F64_LANES);
        while offset != whole {
            offset = opaque(offset);
            let mut vectors = [self.sites(simd, offset, Live::ALL); TOGETHER];
            for vector in &mut vectors {
                vector.offset = offset;
                offset += S::F64_LANES;
            }
            body(&vectors);
        }
        while offset < end {
            offset = opaque(offset);
            body(&[self.sites(simd, offset, Live::first(S::F64_LANES.min(end - offset)))]);
            offset += S::F64_LANES;
        }
    }
}

pub const TOGETHER: usize = 2;

/// Hides how a loop's `offset` advances. The compiler then indexes every array with it, where it would
/// advance an address for each and run out of registers.
#[inline(always)]
fn opaque(mut offset: usize) -> usize {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: it has no instruction.
    unsafe {
        std::arch::asm!("/* {0} */", inout(reg) offset, options(pure, nomem, nostack, preserves_flags));
    }
    offset
}

/// One vector of a row.
#[derive(Clone, Copy)]
pub struct Sites<'b, S: Simd> {
    simd: S,
    offset: usize,
    pub live: Live<S>,
    brand: Brand<'b>,
}

/// One field's values in a band: at least [`Band::span`] of them.
#[derive(Clone, Copy)]
pub struct Lines<'a, 'b>(*mut f64, PhantomData<(&'a [f64], Brand<'b>)>);

impl<'b> Lines<'_, 'b> {
    #[inline(always)]
    pub fn load<S: Simd>(self, at: Sites<'b, S>) -> Lanes<S> {
        // SAFETY: the sites are within the band's span, which the lines cover.
        unsafe { Lanes::load(at.simd, self.0.wrapping_add(at.offset)) }
    }

    /// What lies `ahead` values beyond these sites.
    #[inline(always)]
    pub fn prefetch<S: Simd>(self, at: Sites<'b, S>, ahead: usize) {
        prefetch(self.0.wrapping_add(ahead).wrapping_add(at.offset));
    }

    #[inline(always)]
    pub fn as_ptr(self) -> *const f64 {
        self.0
    }
}

#[derive(Clone, Copy)]
pub struct OutputLines<'a, 'b> {
    pub lines: Lines<'a, 'b>,
    /// The band's first column and the shape of its rows, if the band ends them.
    ended_rows: Option<(usize, &'a Shape)>,
}

impl<'b> OutputLines<'_, 'b> {
    /// Lanes beyond the row must be 0: they land on ghost columns.
    #[inline(always)]
    pub fn store<S: Simd>(self, at: Sites<'b, S>, values: Lanes<S>) {
        // SAFETY: in range as for `load`, and an `Output`'s rows are this thread's.
        unsafe { values.store(self.lines.0.wrapping_add(at.offset)) }
    }

    /// As [`Self::store`], but past the cache.
    ///
    /// # Safety
    /// Nothing may touch these sites again before this thread calls `end_streaming`.
    #[inline(always)]
    pub unsafe fn stream<S: Simd>(self, at: Sites<'b, S>, values: Lanes<S>) {
        // SAFETY: as for `store`, with the caller's promise. Rows and bands start at whole vectors.
        unsafe { stream(values, self.lines.0.wrapping_add(at.offset)) }
    }

    /// Whether the band has whole rows, which share no cache line with their ghosts.
    #[inline(always)]
    pub fn has_whole_lines(self) -> bool {
        matches!(self.ended_rows, Some((0, shape)) if shape.columns.is_multiple_of(WIDEST))
    }

    /// Once a row is whole, fills `count` of its ghost columns on each side.
    #[inline(always)]
    pub fn fill_ghosts(self, row: Row<'b>, count: usize) {
        self.copy_to_ghosts(self.lines, row, count);
    }

    /// The same for a band of whole lines, but reading a `copy` of the row.
    #[inline(always)]
    pub fn fill_ghosts_from(self, copy: Lines<'_, 'b>, row: Row<'b>, count: usize) {
        assert!(self.has_whole_lines());
        self.copy_to_ghosts(copy, row, count);
    }

    #[inline(always)]
    fn copy_to_ghosts(self, from: Lines<'_, 'b>, row: Row<'b>, count: usize) {
        let Some((first_column, shape)) = self.ended_rows else {
            return;
        };
        let [from, to] = [from, self.lines]
            .map(|lines| lines.0.wrapping_add(row.offset).wrapping_sub(first_column));
        for ghost in 0..count.min(MAX_RADIUS) {
            let [before, after] = shape.images[ghost];
            // SAFETY: the row is this thread's, an image lies within it, and padding holds `MAX_RADIUS`
            // ghosts a side.
            unsafe {
                *to.wrapping_sub(1 + ghost) = shape.signs[0] * *from.wrapping_add(before);
                *to.wrapping_add(shape.columns + ghost) =
                    shape.signs[1] * *from.wrapping_add(after);
            }
        }
    }
}

/// What a band's sites have as spherical shells, if `M` makes them that.
#[derive(Clone, Copy)]
pub struct Shells<'b>(Option<[Lines<'b, 'b>; 3]>);

impl<'b> Shells<'b> {
    #[inline(always)]
    pub fn of<M: Scheme>(band: &Band<'b>) -> Self {
        Self::of_a_radius(band, M::IS_RADIAL)
    }

    #[inline(always)]
    pub fn of_a_radius(band: &Band<'b>, is_radial: bool) -> Self {
        Self(is_radial.then(|| Shell::ALL.map(|number| band.shells(number))))
    }

    /// `x` times that number of the shells.
    #[inline(always)]
    pub fn times<S: Simd>(self, number: Shell, at: Sites<'b, S>, x: Lanes<S>) -> Lanes<S> {
        match self.0 {
            Some(all) => all[number as usize].load(at) * x,
            None => x,
        }
    }

    /// `x` as it counts in a sum.
    #[inline(always)]
    pub fn weighted<S: Simd>(self, at: Sites<'b, S>, x: Lanes<S>) -> Lanes<S> {
        self.times(Shell::Weight, at, x)
    }

    /// The sum of what belongs to the links ahead and behind, each by its face.
    #[inline(always)]
    pub fn over_both_faces<S: Simd>(
        self,
        at: Sites<'b, S>,
        [ahead, behind]: [Lanes<S>; 2],
    ) -> Lanes<S> {
        self.times(Shell::Outer, at, ahead) + self.times(Shell::Inner, at, behind)
    }
}

/// One field's values in a band, and their neighbours.
#[derive(Clone, Copy)]
pub struct Stencil<'a, 'b> {
    centre: Lines<'a, 'b>,
    row_offsets: &'a [usize],
    plane_distances: [isize; 2 * MAX_RADIUS + 1],
    layout: &'b Layout,
    /// The band's first row and its plane, and how far from a site it is read.
    place: [isize; 2],
    radius: isize,
}

impl<'a, 'b> Stencil<'a, 'b> {
    /// The values so many columns, rows and planes away, in a band that was made with such neighbours. Only
    /// the columns may cross an odd wall.
    #[inline(always)]
    pub fn beside(&self, [columns, rows, planes]: [isize; 3]) -> Lines<'a, 'b> {
        let [index, plane] =
            [rows, planes].map(|distance| (MAX_RADIUS as isize + distance) as usize);
        let [across_rows, from_last] =
            [0, self.row_offsets.len() - 2 * MAX_RADIUS - 1].map(|row| {
                self.row_offsets[row + index].wrapping_sub(self.row_offsets[row + MAX_RADIUS])
                    as isize
            });
        assert!(across_rows == from_last && columns.unsigned_abs() <= MAX_RADIUS);
        let shift = columns + across_rows + self.plane_distances[plane];
        Lines(self.centre.0.wrapping_offset(shift), PhantomData)
    }

    /// Calls `body` with each vector of `row`, and the values around it.
    #[inline(always)]
    pub fn each_vector<S: Simd>(
        &self,
        simd: S,
        row: Row<'b>,
        mut body: impl FnMut(Sites<'b, S>, Around<'_, 'b, S>),
    ) {
        let around = self.around(row);
        row.each_vector(
            simd,
            #[inline(always)]
            |at| body(at, around.at(at)),
        );
    }

    #[inline(always)]
    pub fn around(&self, row: Row<'b>) -> AroundRow<'a, 'b> {
        let rows: &[usize; 2 * MAX_RADIUS + 1] = (self.row_offsets[row.index..].first_chunk())
            .expect("the offsets reach beyond the band");
        let mut shifts = [self.plane_distances; 2];
        for index in 0..rows.len() {
            shifts[0][index] = rows[index].wrapping_sub(rows[MAX_RADIUS]) as isize;
        }
        let (place, mut copies) = (
            [self.place[0] + row.index as isize, self.place[1]],
            Vec::new(),
        );
        if walls::is_near_an_odd_wall(self.layout, place, self.radius) {
            let line = (self.centre.as_ptr().wrapping_add(row.offset), row.columns);
            // SAFETY: each shift leads to the same columns of another row or plane, with their padding.
            (shifts, copies) = unsafe {
                walls::with_negated_copies(self.layout, place, self.radius, line, shifts)
            };
        }
        AroundRow {
            centre: self.centre,
            shifts,
            _copies: copies,
        }
    }
}

/// The values around one row.
pub struct AroundRow<'a, 'b> {
    centre: Lines<'a, 'b>,
    shifts: Shifts,
    /// Some of those lead here.
    _copies: Vec<f64>,
}

impl<'b> AroundRow<'_, 'b> {
    /// Those around sites of that row.
    #[inline(always)]
    pub fn at<S: Simd>(&self, at: Sites<'b, S>) -> Around<'_, 'b, S> {
        Around { row: self, at }
    }
}

/// The values around a vector of sites.
#[derive(Clone, Copy)]
pub struct Around<'a, 'b, S: Simd> {
    row: &'a AroundRow<'a, 'b>,
    at: Sites<'b, S>,
}

impl<S: Simd> Around<'_, '_, S> {
    #[inline(always)]
    pub fn centre(self) -> Lanes<S> {
        self.along(0, 0)
    }

    /// Those `distance` sites away along the columns, rows or planes.
    #[inline(always)]
    pub fn along(self, axis: usize, distance: isize) -> Lanes<S> {
        let index = (MAX_RADIUS as isize + distance) as usize;
        let shift = [
            distance,
            self.row.shifts[0][index],
            self.row.shifts[1][index],
        ][axis];
        // SAFETY: these are the same columns of another row or plane, or of its copy, or else the
        // padding covers a vector that starts up to `MAX_RADIUS` beyond either end of a row.
        unsafe {
            let line = self.row.centre.0.wrapping_offset(shift);
            Lanes::load(self.at.simd, line.wrapping_add(self.at.offset))
        }
    }
}
