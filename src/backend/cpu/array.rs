//! Memory for one array of every field, and its halos.

use std::hint::black_box;
use std::ops::Range;
use std::sync::Mutex;

use rayon::prelude::*;

use super::lanes::WIDEST;
use super::layout::Layout;
use super::plane::{Output, Plane, Shape, Stack};
use super::workers::Workers;
use crate::communicator::Communicator;
use crate::model::boundary::Axis;
use crate::model::stencil::MAX_RADIUS;
use crate::pages::prefer_huge_pages;
use crate::{Error, Result, text};

/// Planes of padded rows, aligned for vectors. Kernels on several threads write to it at once, so
/// it is owned through a pointer.
pub struct Array {
    memory: *mut [f64],
    /// Where the first halo plane starts in `memory`.
    start: usize,
    shape: Shape,
    planes: usize,
    halo_planes: usize,
    /// Where walls end the planes: those of the lattice, and the slab's first.
    walls: Option<(Axis, isize)>,
}

// SAFETY: an array owns its memory as a `Box` would.
unsafe impl Send for Array {}
// SAFETY: writing to a shared array takes `output`, whose caller rules out races.
unsafe impl Sync for Array {}

impl Array {
    /// Arrays with different `stagger` start in different cache sets.
    pub fn new(shape: Shape, planes: usize, halo_planes: usize, stagger: usize) -> Result<Self> {
        let lead = WIDEST * (1 + 13 * stagger);
        let length = lead + 2 * WIDEST + (planes + 2 * halo_planes) * shape.plane_stride();
        let memory: Box<[f64]> = bytemuck::try_zeroed_slice_box(length).map_err(|()| {
            let size = text::bytes(8.0 * length as f64);
            Error::input(format!(
                "there is no memory left for a field of {size}. Use a smaller --grid"
            ))
        })?;
        prefer_huge_pages(&memory);
        let start = lead + memory.as_ptr().align_offset(8 * WIDEST);
        Ok(Self {
            memory: Box::into_raw(memory),
            start,
            shape,
            planes,
            halo_planes,
            walls: None,
        })
    }

    pub fn for_slab(layout: &Layout, stagger: usize) -> Result<Self> {
        let shape = Shape::new(layout, layout.rows);
        let mut array = Self::new(shape, layout.planes, layout.halo_planes, stagger)?;
        array.walls = Some((layout.axes[2], layout.firsts[2])).filter(|(axis, _)| axis.has_walls());
        Ok(array)
    }

    /// Has the system supply the pages of a new array now, so that the first steps run at their true rate.
    pub fn committed(mut self, workers: &Workers) -> Self {
        const PAGE_VALUES: usize = 512;
        let share = self.memory.len().div_ceil(workers.threads());
        let parts: Vec<_> = self.values().chunks_mut(share).map(Mutex::new).collect();
        let touch = |part: usize| {
            let mut values = parts[part].lock().unwrap();
            (values.iter_mut().step_by(PAGE_VALUES)).for_each(|value| *value = black_box(0.0));
        };
        workers.run(parts.len(), touch, drop);
        self
    }

    fn values(&mut self) -> &mut [f64] {
        // SAFETY: the memory is ours, and no plane is in use while the array is borrowed mutably.
        unsafe { &mut *self.memory }
    }

    /// Indices beyond the slab lead into the halo, and beyond that to their images.
    #[inline]
    fn plane_start(&self, index: isize) -> usize {
        let count = self.planes + 2 * self.halo_planes;
        let index = (self.walls).map_or(index, |(axis, first)| {
            axis.image(first + index) as isize - first
        });
        let stored = Axis::periodic(count).image(index + self.halo_planes as isize);
        self.start + stored * self.shape.plane_stride()
    }

    fn row_start(&self, layout: &Layout, plane: usize, field: usize, row: usize) -> usize {
        self.plane_start(plane as isize) + field * self.shape.field_stride + row * layout.row_stride
    }

    #[inline]
    pub fn plane(&self, index: isize) -> Plane<'_> {
        let start = self
            .memory
            .cast::<f64>()
            .wrapping_add(self.plane_start(index));
        // SAFETY: that is one of our planes, and we outlive the view.
        unsafe { Plane::new(start, &self.shape) }
    }

    #[inline]
    pub fn stack(&self, centre: isize, radius: usize) -> Stack<'_> {
        Stack::new(radius, |distance| self.plane(centre + distance))
    }

    /// # Safety
    /// While the result is in use, no other thread may touch the rows that are written through it.
    pub unsafe fn output(&self, index: isize) -> Output<'_> {
        // SAFETY: the caller's promise.
        unsafe { self.plane(index).writable() }
    }

    /// Every plane, for this thread alone, with its rows counted from `first_row`.
    pub fn outputs(&mut self, first_row: isize) -> impl Iterator<Item = Output<'_>> {
        let array = &*self;
        let plane = move |index| array.plane(index as isize).starting_at_row(first_row);
        // SAFETY: we are borrowed mutably, and outputs cannot be sent to other threads.
        (0..self.planes).map(move |index| unsafe { plane(index).writable() })
    }

    /// `length` values from a column of a row of a plane, which may each lie beyond the slab as far as
    /// a stencil reaches. Those past the row's ghost columns mean nothing.
    #[inline(always)]
    pub fn stretch(&self, field: usize, [column, row, plane]: [isize; 3], length: usize) -> &[f64] {
        let row = self.plane(plane).row_offsets(row, 1)[MAX_RADIUS];
        let start = self.plane_start(plane) + field * self.shape.field_stride + row;
        // SAFETY: the memory is ours. Only `output` writes to a shared array, and its caller rules out
        // other readers.
        let values = unsafe { &*self.memory };
        &values[start.wrapping_add_signed(column)..][..length]
    }

    /// Each stretch of `sites` that lies in one row: its place in `sites`, and where it starts in the memory.
    fn rows_of(
        &self,
        layout: &Layout,
        field: usize,
        sites: Range<usize>,
    ) -> impl Iterator<Item = (Range<usize>, usize)> {
        assert!(sites.end <= layout.sites() && field < layout.stored_fields);
        let rows = sites.start / layout.columns..sites.end.div_ceil(layout.columns);
        rows.map(move |row| {
            let first = sites.start.max(row * layout.columns);
            let end = sites.end.min((row + 1) * layout.columns);
            let start = self.row_start(layout, row / layout.rows, field, row % layout.rows);
            (
                first - sites.start..end - sites.start,
                start + first % layout.columns,
            )
        })
    }

    /// Copies the sites of a field from `first_site` on, with all threads.
    pub fn read(&mut self, layout: &Layout, field: usize, first_site: usize, values: &mut [f64]) {
        const TASK_SITES: usize = 1 << 16;
        // SAFETY: the memory is ours, and no plane is in use while the array is borrowed mutably.
        let memory = unsafe { &*self.memory };
        (values.par_chunks_mut(TASK_SITES).enumerate()).for_each(|(task, values)| {
            let first = first_site + task * TASK_SITES;
            for (place, start) in self.rows_of(layout, field, first..first + values.len()) {
                values[place.clone()].copy_from_slice(&memory[start..][..place.len()]);
            }
        });
    }

    /// Calls `visit` with each stretch of `sites` that lies in one row, and its place in `sites`.
    pub fn visit(
        &mut self,
        layout: &Layout,
        field: usize,
        sites: Range<usize>,
        mut visit: impl FnMut(Range<usize>, &mut [f64]),
    ) {
        // SAFETY: as in `values`. Finding the rows does not touch the memory.
        let memory = unsafe { &mut *self.memory };
        for (place, start) in self.rows_of(layout, field, sites) {
            visit(place.clone(), &mut memory[start..][..place.len()]);
        }
    }

    /// Sets every row's ghost columns. In 2D and 3D the kernels then keep them up to date.
    pub fn fill_ghosts(&mut self, layout: &Layout) {
        self.fill_ghosts_to(layout, [MAX_RADIUS; 2]);
    }

    /// So many before each row, and after it.
    fn fill_ghosts_to(&mut self, layout: &Layout, depths: [usize; 2]) {
        let Shape { images, signs, .. } = self.shape;
        for plane in 0..self.planes {
            for field in 0..layout.stored_fields {
                for row in 0..layout.rows {
                    let start = self.row_start(layout, plane, field, row) - MAX_RADIUS;
                    let padded = &mut self.values()[start..][..layout.columns + 2 * MAX_RADIUS];
                    for (ghost, [before, _]) in images.into_iter().enumerate().take(depths[0]) {
                        padded[MAX_RADIUS - 1 - ghost] = signs[0] * padded[MAX_RADIUS + before];
                    }
                    for (ghost, [_, after]) in images.into_iter().enumerate().take(depths[1]) {
                        padded[MAX_RADIUS + layout.columns + ghost] =
                            signs[1] * padded[MAX_RADIUS + after];
                    }
                }
            }
        }
    }

    /// Collective: makes `depth` layers beyond each end of the slab readable.
    pub fn fill_halos(&mut self, layout: &Layout, comm: &Communicator, depth: usize) {
        match (layout.dimensions, comm.is_alone()) {
            (1, true) => self.fill_ghosts_to(layout, [depth; 2]),
            (_, true) => {}
            (1, false) => {
                for field in 0..layout.stored_fields {
                    let start = self.row_start(layout, 0, field, 0);
                    self.exchange(comm, start, layout.columns, depth);
                }
                let (axis, first) = (layout.axes[0], layout.firsts[0]);
                let is_a_wall = |beyond: isize| axis.has_walls() && !axis.contains(first + beyond);
                let ends = [-1, layout.columns as isize];
                self.fill_ghosts_to(
                    layout,
                    ends.map(|end| if is_a_wall(end) { depth } else { 0 }),
                );
            }
            (_, false) => {
                // A plane's first ghost columns lie just before it.
                let (start, stride) = (self.plane_start(0) - MAX_RADIUS, self.shape.plane_stride());
                self.exchange(comm, start, self.planes * stride, depth * stride);
            }
        }
    }

    /// Collective: fills `halo` values on each side of the `length` from `start`.
    fn exchange(&mut self, comm: &Communicator, start: usize, length: usize, halo: usize) {
        let (below, rest) = self.values()[start - halo..].split_at_mut(halo);
        let (own, above) = rest.split_at_mut(length);
        comm.shift(1, &own[length - halo..], below);
        comm.shift(-1, &own[..halo], &mut above[..halo]);
    }
}

impl Drop for Array {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`, and this is its last use.
        drop(unsafe { Box::from_raw(self.memory) });
    }
}
