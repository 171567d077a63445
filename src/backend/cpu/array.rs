//! Memory for one field, and its halos.

use std::ops::Range;

use super::cache::prefer_huge_pages;
use super::lanes::WIDEST;
use super::layout::Layout;
use super::patch::{Plane, Stack, wrap_row};
use crate::model::stencil::MAX_RADIUS;
use crate::team::Team;
use crate::{Error, Result, text};

/// Planes of padded rows, aligned for vectors. Kernels on several threads write to it through
/// [`Plane`] pointers, so it is owned through a pointer too.
pub struct Array {
    memory: *mut [f64],
    /// Where the first halo plane starts in `memory`.
    start: usize,
    plane_stride: usize,
    planes: usize,
    halo_planes: usize,
}

// SAFETY: an array owns its memory as a `Box` would.
unsafe impl Send for Array {}
// SAFETY: writing through a shared array takes an unsafe kernel, whose caller rules out races.
unsafe impl Sync for Array {}

impl Array {
    /// Arrays with different `stagger` start in different cache sets.
    pub fn new(
        planes: usize,
        halo_planes: usize,
        plane_stride: usize,
        stagger: usize,
    ) -> Result<Self> {
        let lead = WIDEST * (1 + 13 * stagger);
        let length = lead + WIDEST + (planes + 2 * halo_planes) * plane_stride;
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
            plane_stride,
            planes,
            halo_planes,
        })
    }

    pub fn for_slab(layout: &Layout, stagger: usize) -> Result<Self> {
        Self::new(
            layout.planes,
            layout.halo_planes,
            layout.plane_stride(layout.rows),
            stagger,
        )
    }

    fn values(&mut self) -> &mut [f64] {
        // SAFETY: the memory is ours, and no kernel runs while the array is borrowed mutably.
        unsafe { &mut *self.memory }
    }

    /// Indices beyond the slab lead into the halo, and wrap round beyond that.
    fn plane_start(&self, index: isize) -> usize {
        let (stored, count) = (
            index + self.halo_planes as isize,
            (self.planes + 2 * self.halo_planes) as isize,
        );
        let stored = if (0..count).contains(&stored) {
            stored
        } else {
            stored.rem_euclid(count)
        };
        self.start + stored as usize * self.plane_stride
    }

    pub fn plane(&self, index: isize) -> Plane {
        Plane(
            self.memory
                .cast::<f64>()
                .wrapping_add(self.plane_start(index)),
        )
    }

    pub fn stack(&self, centre: isize, radius: usize) -> Stack {
        Stack::new(self.plane(centre), radius, |distance| {
            self.plane(centre + distance)
        })
    }

    /// Calls `visit` with each stretch of `sites` that lies in one row, and its place in `sites`.
    pub fn visit(
        &mut self,
        layout: &Layout,
        sites: Range<usize>,
        mut visit: impl FnMut(Range<usize>, &mut [f64]),
    ) {
        assert!(sites.end <= layout.sites());
        let mut site = sites.start;
        while site < sites.end {
            let (row, column) = (site / layout.columns, site % layout.columns);
            let count = (layout.columns - column).min(sites.end - site);
            let start = self.plane_start((row / layout.rows) as isize)
                + row % layout.rows * layout.row_stride
                + column;
            visit(
                site - sites.start..site - sites.start + count,
                &mut self.values()[start..start + count],
            );
            site += count;
        }
    }

    /// Sets every row's ghost columns. In 2D and 3D the kernels then keep them up to date.
    pub fn wrap_rows(&mut self, layout: &Layout) {
        for plane in 0..self.planes as isize {
            for row in 0..layout.rows {
                // SAFETY: the row is one of ours, and we are borrowed mutably.
                unsafe {
                    wrap_row(
                        self.plane(plane).row(row * layout.row_stride),
                        layout.columns,
                        MAX_RADIUS,
                    )
                }
            }
        }
    }

    /// Collective: makes `depth` layers beyond each end of the slab readable.
    pub fn fill_halos(&mut self, layout: &Layout, team: &Team, depth: usize) {
        let start = self.plane_start(0);
        let (start, length, halo) = match (layout.dimensions, team.is_alone()) {
            (1, true) => return self.wrap_rows(layout),
            (_, true) => return,
            (1, false) => (start, layout.columns, depth),
            // A plane's first ghost columns lie just before it.
            (_, false) => (
                start - MAX_RADIUS,
                self.planes * self.plane_stride,
                depth * self.plane_stride,
            ),
        };
        let (below, rest) = self.values()[start - halo..].split_at_mut(halo);
        let (own, above) = rest.split_at_mut(length);
        team.shift(1, &own[length - halo..], below);
        team.shift(-1, &own[..halo], &mut above[..halo]);
    }
}

impl Drop for Array {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`, and this is its last use.
        drop(unsafe { Box::from_raw(self.memory) });
    }
}
