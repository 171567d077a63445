//! How explicit stages divide a slab of two or three dimensions among threads and caches.

use std::ops::Range;

use super::band::Patch;
use super::grid::Grid;
use super::layout::{Layout, MAX_DEPTH, signed};
use crate::model::explicit::Update;
use crate::model::lattice::share;
use crate::model::{Problem, Sum};

/// The values of one plane that a tile aims for, and its fewest rows.
const TILE_VALUES: usize = 20_480;
const FEWEST_ROWS: usize = 40;

/// More would repeat too much of the neighbouring tiles' work, or overflow a thread's share of the last cache.
const MOST_STAGES: usize = 6;
const CACHE_BYTES: f64 = 7.5e6;

/// A smaller state stays in cache as it is.
const CACHED_VALUES: usize = 1 << 17;

#[derive(Clone, Copy)]
pub struct Tiling {
    /// The parts of a plane. They set the order of the sums, so they depend on the lattice alone.
    tiles: usize,
    /// The most stages of one crossing.
    pub stages: usize,
    pub radius: usize,
    /// How many planes behind its input a stage's new φ lies. It replaces the farthest plane that the stencil
    /// reads, unless other sites still need that one.
    pub shift: usize,
    pub threads: usize,
}

/// Some rows of some planes.
pub struct Tile<'a> {
    pub grid: &'a Grid,
    pub rows: Range<isize>,
    pub planes: Range<isize>,
}

impl Tile<'_> {
    pub fn patch(&self, plane: isize, rows: Range<isize>) -> Patch<'_> {
        let layout = &self.grid.layout;
        let columns = 0..layout.columns;
        Patch {
            layout,
            plane,
            rows,
            columns,
        }
    }
}

impl Tiling {
    pub fn new(problem: &Problem, update: &Update, layout: &Layout, threads: usize) -> Self {
        let rows = (TILE_VALUES / layout.columns / layout.stored_fields).max(FEWEST_ROWS);
        let radius = problem.stencil().radius();
        let mut places = update.work.neighbours().map(|offset| layout.place(offset));
        let is_askew = places.any(|[columns, rows, planes]| {
            planes == -(radius as isize) && [columns, rows] != [0; 2]
        });
        let mut tiling = Self {
            shift: radius + usize::from(is_askew),
            tiles: (layout.rows / rows).max(1),
            stages: 1,
            radius,
            threads,
        };
        let sites = problem.lattice.site_count() as f64;
        if !update.drifts || sites * layout.stored_fields as f64 <= CACHED_VALUES as f64 {
            return tiling;
        }
        let halo = if layout.halo_planes > 0 {
            layout.halo_planes
        } else {
            MAX_DEPTH
        };
        tiling.stages = (MOST_STAGES.min(2 * MOST_STAGES / radius).min(halo / radius)).max(1);
        let allowed =
            (layout.array_bytes() / 2.0 + f64::from(16 << 20)).min(threads as f64 * CACHE_BYTES);
        while tiling.stages > 1 && tiling.scratch_bytes(layout) > allowed {
            tiling.stages -= 1;
        }
        tiling
    }

    /// The `rows` beside a tile that it must look after. A lone one wraps round by itself.
    pub fn overlap(&self, rows: isize) -> isize {
        if self.tiles == 1 { 0 } else { rows }
    }

    /// The planes of φ, and of ψ, that lie between so many `stages`.
    pub fn ring_planes(&self, stages: usize) -> [usize; 2] {
        [self.radius + self.shift, self.radius].map(|lag| (stages - 1) * lag + 1)
    }

    /// The rows and planes of a thread's scratch.
    pub fn scratch_shape(&self, layout: &Layout) -> (usize, usize) {
        let overlap = self.overlap((self.stages * self.radius) as isize) as usize;
        let rows = layout.rows.div_ceil(self.tiles) + 2 * overlap;
        (rows, self.ring_planes(self.stages).iter().sum())
    }

    pub fn scratch_bytes(&self, layout: &Layout) -> f64 {
        let (rows, planes) = self.scratch_shape(layout);
        8.0 * (self.threads * layout.stored_fields * planes) as f64
            * rows as f64
            * layout.row_stride as f64
    }

    /// Collective: does `work` on every tile. That gives `count` sums for each of its planes, and
    /// this gives their totals over the lattice.
    pub fn run(
        &self,
        grid: &Grid,
        count: usize,
        work: impl Fn(&Tile) -> Vec<f64> + Sync,
    ) -> Vec<f64> {
        let (tiles, threads, layout) = (self.tiles, self.threads, &grid.layout);
        // Each cut across the planes adds some work, so there are only enough to share it evenly.
        let is_even =
            |cuts: &usize| (tiles * cuts).is_multiple_of(threads) || tiles * cuts >= 4 * threads;
        let cuts = (1..layout.planes).find(is_even).unwrap_or(layout.planes);
        let on_tile = |index: usize| {
            let rows = signed(share(layout.rows, index / cuts, tiles));
            let planes = signed(share(layout.planes, index % cuts, cuts));
            (planes.start as usize, work(&Tile { grid, rows, planes }))
        };
        // Planes are added in order through the whole lattice, so the ranks change no bit.
        let most_planes = grid.problem.lattice.layers().div_ceil(grid.comm.size());
        let mut table = vec![0.0; most_planes * count];
        grid.workers.run(tiles * cuts, on_tile, |(first, sums)| {
            let totals = table.iter_mut().skip(first * count);
            totals.zip(sums).for_each(|(total, sum)| *total += sum);
        });
        if count > 0 {
            table = grid.comm.all_gather(&table);
        }
        let total = |index: usize| Sum::of(table[index..].iter().step_by(count).copied());
        (0..count).map(total).collect()
    }
}
