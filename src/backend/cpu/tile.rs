//! One thread's march of a wavefront through part of the slab.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;

use super::array::Array;
use super::grid::{Grid, union};
use super::lanes::larger;
use super::layout::{MAX_DEPTH, RowOffsets};
use super::patch::{Patch, Plane, Stack};
use super::step::{Finish, Guess, Sweep};
use super::sums::{EnergySums, SumEnergies};
use crate::model::Substep;
use crate::model::solve::{Extent, Relaxation};

/// From this size on, the state has left the cache by the next step anyway.
const UNCACHED_SITES: usize = 1 << 20;

/// What a march found out.
pub struct Findings {
    /// The largest of each sweep.
    pub residuals: Vec<f64>,
    pub extent: Extent,
    /// Of each plane, in rising order.
    pub sums: Vec<EnergySums>,
}

impl Findings {
    pub fn new(gains: &[f64]) -> Self {
        Self {
            residuals: vec![0.0; gains.len() + 1],
            extent: Extent::default(),
            sums: Vec::new(),
        }
    }

    fn note_residual(&mut self, sweep: usize, residual: f64) {
        self.residuals[sweep] = larger(self.residuals[sweep], residual);
    }

    pub fn merge(&mut self, other: &Self) {
        other
            .residuals
            .iter()
            .enumerate()
            .for_each(|(sweep, &residual)| self.note_residual(sweep, residual));
        self.extent = union(self.extent, other.extent);
        self.sums.extend(&other.sums);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Up = 1,
    Down = -1,
}

/// Some rows of some planes of the next state. A march recomputes the iterates around its own
/// sites rather than wait for other threads. Two can share a tile, and meet wherever they do.
pub struct Tile<'a> {
    grid: &'a Grid,
    substep: &'a Substep,
    /// Of every sweep but the last, which finishes the step.
    gains: &'a [f64],
    scratch_rows: &'a RowOffsets,
    rows: Range<isize>,
    unclaimed_planes: Mutex<Range<isize>>,
}

/// The planes of iterates that a march is working on.
struct Pipeline {
    direction: isize,
    /// The latest planes of each iterate.
    windows: Vec<VecDeque<Plane>>,
    free: Vec<Plane>,
    found: Findings,
}

impl<'a> Tile<'a> {
    pub fn new(
        grid: &'a Grid,
        substep: &'a Substep,
        gains: &'a [f64],
        scratch_rows: &'a RowOffsets,
        rows: Range<isize>,
        planes: Range<isize>,
    ) -> Self {
        Self {
            grid,
            substep,
            gains,
            scratch_rows,
            rows,
            unclaimed_planes: Mutex::new(planes),
        }
    }

    fn radius(&self) -> isize {
        self.grid.problem.stencil().radius() as isize
    }

    /// How far the finished plane lags behind the first guess.
    fn depth(&self) -> isize {
        (self.gains.len() as isize + 1) * self.radius()
    }

    fn claim(&self, direction: Direction, unless_fewer_than: isize) -> Option<isize> {
        let mut planes = self.unclaimed_planes.lock().unwrap();
        match direction {
            Direction::Up => planes.next(),
            Direction::Down if planes.end - planes.start < unless_fewer_than => None,
            Direction::Down => planes.next_back(),
        }
    }

    /// Finishes planes from one end until none is left. Every tile needs a march upward.
    pub fn march(&self, direction: Direction, scratch: &Array) -> Findings {
        let depth = self.depth();
        // Filling the pipeline costs as much as `depth` planes.
        let Some(first) = self.claim(direction, depth + 2) else {
            return Findings::new(self.gains);
        };
        let mut pipeline = Pipeline {
            direction: direction as isize,
            windows: vec![VecDeque::new(); self.gains.len() + 1],
            free: (0..=2 * depth).map(|index| scratch.plane(index)).collect(),
            found: Findings::new(self.gains),
        };
        for lead in -depth..=depth {
            self.feed(first + lead * direction as isize, &mut pipeline);
        }
        while let Some(plane) = self.claim(direction, 1) {
            self.feed(plane + depth * direction as isize, &mut pipeline);
        }
        if direction == Direction::Down {
            pipeline.found.sums.reverse();
        }
        pipeline.found
    }

    /// The tile's rows in `plane`, with `margin` more on each side.
    fn patch(&self, plane: isize, margin: isize) -> Patch<'_> {
        let grid = self.grid;
        let (margin, first_row) = if grid.layout.blocks == 1 {
            (0, 0)
        } else {
            (margin, self.rows.start - MAX_DEPTH as isize)
        };
        let (start, end) = (self.rows.start - margin, self.rows.end + margin);
        Patch {
            phi: grid.phi.plane(plane),
            psi: grid.psi.plane(plane),
            state_rows: grid.rows.around(start..end),
            iterate_rows: self.scratch_rows.around(start - first_row..end - first_row),
            columns: 0..grid.layout.columns,
        }
    }

    /// Guesses the plane at the `front`, and moves on every sweep that then has its input.
    fn feed(&self, front: isize, pipeline: &mut Pipeline) {
        let (grid, substep, radius, depth) = (self.grid, self.substep, self.radius(), self.depth());
        let Pipeline {
            direction,
            windows,
            free,
            found,
        } = pipeline;
        // Sweeps leave memory idle, so each fetches a plane that will soon be wanted.
        let (next, last) = (front + *direction, front - depth * *direction);
        let upcoming = [
            grid.spare[0].plane(last),
            grid.psi.plane(next),
            grid.phi.plane(next),
        ];

        let mut fresh = free
            .pop()
            .expect("the last sweep frees a plane for each that enters");
        // SAFETY: it reads the state, which nothing writes now, and writes this thread's scratch.
        unsafe {
            grid.kernels.run(
                Guess {
                    substep,
                    output: fresh,
                },
                &self.patch(front, depth),
            )
        };

        for (sweep, window) in windows.iter_mut().enumerate() {
            window.push_back(fresh);
            if window.len() as isize <= 2 * radius {
                break;
            }
            let lag = (sweep as isize + 1) * radius;
            let plane = front - lag * *direction;
            let patch = self.patch(plane, depth - lag);
            let at_distance = |distance: isize| window[(radius + distance * *direction) as usize];
            let iterate = Stack::new(at_distance(0), radius as usize, at_distance);
            // The oldest plane is read for the last time, so the output takes its place in cache.
            fresh = window.pop_front().expect("the window is full");
            let residual = if let Some(&gain) = self.gains.get(sweep) {
                let relaxation = Relaxation {
                    gain,
                    momentum: 0.0,
                };
                let prefetch = upcoming
                    .get(self.gains.len() - 1 - sweep)
                    .copied()
                    .unwrap_or(patch.phi);
                // SAFETY: as for the guess.
                unsafe {
                    grid.kernels.run(
                        Sweep {
                            substep,
                            relaxation,
                            iterate,
                            output: fresh,
                            prefetch,
                        },
                        &patch,
                    )
                }
            } else {
                free.push(fresh);
                self.finish(plane, iterate, &patch, found)
            };
            found.note_residual(sweep, residual);
        }
    }

    /// Returns the residual.
    fn finish(&self, plane: isize, iterate: Stack, patch: &Patch, found: &mut Findings) -> f64 {
        let (grid, substep) = (self.grid, self.substep);
        if grid.problem.expands() {
            let phi = grid.stack(&grid.phi, plane, grid.problem.stencil().halo());
            // SAFETY: it reads the state, which nothing writes now.
            found.sums.push(unsafe {
                grid.kernels.run(
                    SumEnergies {
                        phi,
                        expansion: substep.expansion,
                    },
                    patch,
                )
            });
        }
        let (new_phi, new_psi) = (grid.spare[0].plane(plane), grid.spare[1].plane(plane));
        let finish = Finish {
            substep,
            iterate,
            new_phi,
            new_psi,
            streaming: grid.layout.sites() >= UNCACHED_SITES,
        };
        // SAFETY: this patch has no margin, so no other march writes these rows of the spare arrays.
        let (residual, extent) = unsafe { grid.kernels.run(finish, patch) };
        found.extent = union(found.extent, extent);
        residual
    }
}
