//! A solve that crosses memory once: every sweep follows the one before it through the planes,
//! a stencil's radius behind, while the planes between them are still in cache.
//!
//! The sweeps must be known beforehand, so they are forecast from the last step. The rule of
//! [`Solve`] is then replayed on the residuals, and the result is kept only if the rule would have
//! made those very sweeps. The fields are therefore the same bits as those of `passes`.

use std::sync::Mutex;

use super::array::Array;
use super::grid::{Findings, Grid, Solved};
use super::layout::{Layout, MAX_DEPTH, signed};
use super::plane::Shape;
use super::tile::{Direction, Tile};
use crate::Result;
use crate::model::Substep;
use crate::model::lattice::share;
use crate::model::solve::{Relaxation, Solve, SolveStatus, SweepSchedule};

/// Each thread's planes of iterates.
pub struct Wavefront {
    scratch: Mutex<Vec<Array>>,
    /// The farthest that the sweeps may reach with this scratch and these halos.
    max_depth: usize,
}

impl Wavefront {
    /// The rows of a scratch plane. Blocks overlap, except one that wraps round by itself.
    fn scratch_rows(layout: &Layout) -> usize {
        if layout.blocks == 1 {
            layout.rows
        } else {
            layout.block(0).0.len() + 2 * MAX_DEPTH
        }
    }

    /// The memory that the deepest wavefront would touch.
    pub fn scratch_bytes(layout: &Layout, threads: usize) -> f64 {
        8.0 * (threads * layout.fields * (2 * MAX_DEPTH + 2)) as f64
            * Self::scratch_rows(layout) as f64
            * layout.row_stride as f64
    }

    pub fn new(grid: &Grid) -> Result<Self> {
        let (layout, rows) = (&grid.layout, Self::scratch_rows(&grid.layout));
        let scratch = (0..grid.workers.threads())
            .map(|_| Array::new(Shape::new(layout, rows), 2 * MAX_DEPTH + 2, 0, 4));
        Ok(Self {
            scratch: Mutex::new(scratch.collect::<Result<_>>()?),
            max_depth: if grid.comm.is_alone() {
                MAX_DEPTH
            } else {
                layout.halo_planes
            },
        })
    }

    /// Collective. `None` leaves the state and `solve` as they were.
    pub fn solve(
        &self,
        grid: &mut Grid,
        substep: &Substep,
        solve: &mut Solve,
        mut schedule: SweepSchedule,
    ) -> Option<Solved> {
        const ATTEMPTS: usize = 3;
        let stencil = grid.problem.stencil();
        for _ in 0..ATTEMPTS {
            let depth = (schedule.sweeps as usize * stencil.radius()).max(stencil.halo());
            if depth > self.max_depth || !solve.starts_from_guess() {
                break;
            }
            grid.phi.fill_halos(&grid.layout, &grid.comm, depth);
            grid.psi.fill_halos(&grid.layout, &grid.comm, depth);
            let (weights, mut replayed) = (solve.foresee(schedule), *solve);
            let mut found = self.run(grid, substep, &weights);
            grid.comm.max(&mut found.residuals);
            match replayed.replay(&weights, &found.residuals) {
                Ok(SolveStatus::Converged) => {
                    *solve = replayed;
                    return Some(grid.adopt(substep, found));
                }
                Ok(_) => break,
                Err(revision) => schedule = revision.schedule(0),
            }
        }
        None
    }

    /// Writes the next state to the spare arrays.
    fn run(&self, grid: &Grid, substep: &Substep, weights: &[Relaxation]) -> Findings {
        let Layout { blocks, planes, .. } = grid.layout;
        // Each cut across the planes repeats the work of starting a wavefront, so there are only
        // enough to give every thread an end of a tile.
        let cuts = grid.workers.threads().div_ceil(2 * blocks).min(planes);
        let tile = |index: usize| {
            let (rows, planes) = (
                grid.layout.block(index / cuts).0,
                share(planes, index % cuts, cuts),
            );
            Tile::new(grid, substep, weights, signed(rows), signed(planes))
        };
        let tiles: Vec<Tile> = (0..blocks * cuts).map(tile).collect();

        // A thread that finds no tile left to start helps one to finish, from its far end.
        let march = |index: usize| {
            let direction = if index < tiles.len() {
                Direction::Up
            } else {
                Direction::Down
            };
            let mut scratch = self
                .scratch
                .lock()
                .unwrap()
                .pop()
                .expect("there is scratch for every thread");
            let found = tiles[index % tiles.len()].march(direction, &mut scratch);
            self.scratch.lock().unwrap().push(scratch);
            found
        };
        let mut marches = Vec::new();
        grid.workers
            .run(2 * tiles.len(), march, |found| marches.push(found));

        let (upward, downward) = marches.split_at(tiles.len());
        let mut all = Findings::new(weights, grid.layout.fields);
        upward
            .iter()
            .zip(downward)
            .flat_map(<[_; 2]>::from)
            .for_each(|found| all.merge(found));
        all
    }
}
